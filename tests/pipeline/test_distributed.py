"""Several ranks, on one node and on two."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch
from toy import SMALL_TDNN, command, results_in, run_job, toy_overrides, write_corpus

from tandem import Recognizer, TandemError
from tandem.config.compose import compose_job
from tandem.distributed.rendezvous import rendezvous
from tandem.pipeline.placement import cluster_environment
from tandem.pipeline.runner import make_runner

TANDEM = [sys.executable, "-m", "tandem"]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    """An odd number of utterances, and more than fit one batch of lattices."""
    root = write_corpus(tmp_path_factory.mktemp("toy"), takes=18)
    listing = root / "train/1/1/1-1.trans.txt"
    listing.write_text("".join(listing.read_text().splitlines(keepends=True)[1:]))
    return root


def curve(results, step, name):
    own = next(own for own in results["steps"] if own["name"] == step)
    return [values[name] for _, values in own["curves"] if name in values]


def test_em_mpe_and_decoding_on_two_ranks_equal_one_in_a_multirun(corpus, tmp_path):
    # Frames of a millisecond give an E step two uneven units of work.
    short = [f"{step}model.iterations=7" for step in ("", "steps.mono.", "steps.tri.", "steps.lda_stc.")]
    overrides = [*toy_overrides(corpus, "store"), "features.shift_ms=1", "steps.plp.input.input.shift_ms=1", *short]
    systems = ["liu2014/plp", "liu2014/plp_mpe"]
    command(
        "-m",
        "experiment=liu2014",
        *overrides,
        f"system={','.join(systems)}",
        "trainer.devices=2",
        "hydra.sweep.dir=two",
        cwd=tmp_path,
    )
    assert sorted(path.name for path in (tmp_path / "two").iterdir()) == ["0", "1", "multirun.yaml"]
    for job, system in enumerate(systems):
        one = run_job(tmp_path / "one", *overrides, f"store={tmp_path / 'other'}", f"system={system}")
        folder = tmp_path / "two" / str(job)
        two, models = results_in(folder), [Recognizer.load(own / "model").model for own in (folder, tmp_path / "one")]
        assert curve(two, "tri", "log_likelihood") == pytest.approx(curve(one, "tri", "log_likelihood"), rel=1e-7)
        torch.testing.assert_close(models[0].means, models[1].means, atol=1e-3, rtol=1e-3)
        assert (folder / "test.hyp.trn").read_text() == (tmp_path / "one/test.hyp.trn").read_text()
    assert curve(two, "baseline_mpe", "train_criterion") == pytest.approx(curve(one, "baseline_mpe", "train_criterion"))


def test_ddp_and_lat_bn_on_two_ranks_follow_one(corpus, tmp_path):
    small = [
        "sizes.epochs=3",
        "net.after=[16]",
        "net.pretrain_epochs=0",
        "net.batch_norm=false",
        "net.offset_noise=0",
        "steps.bn_objective.train.search.lm_weight=300",
    ]
    overrides = [*toy_overrides(corpus, tmp_path / "store"), "system=liu2014/lat_bn", *small]
    one = run_job(tmp_path, *overrides)
    for entry in (*tmp_path.glob("store/lat_bn-*"), *tmp_path.glob("store/network-*")):
        shutil.rmtree(entry)  # what follows the network stays, so LAT-BN starts from the same point
    with (
        cluster_environment(job := compose_job(*overrides, "trainer.devices=2")) as environment,
        rendezvous(environment) as broadcasts,
    ):
        runner = make_runner(job, broadcasts=broadcasts)
        for step in ("network", "retraining"):
            runner.get(job.steps[step])
        runner.get(job.steps["network"].replace(net=job.net.replace(activation="sigmoid", pretrain_epochs=1, epochs=1)))
        runner.get(job.steps["network"].replace(net=compose_job("net=tdnn", *SMALL_TDNN.split()).net))
    two = {"steps": runner.records.values()}
    for step, name in (("network", "train_loss"), ("network", "validation_loss"), ("retraining", "train_criterion")):
        assert curve(two, step, name) == pytest.approx(curve(one, step, name), rel=0.01 if step == "network" else 1e-5)
    assert curve(one, "retraining", "train_criterion")[1] > curve(one, "retraining", "train_criterion")[0]


def start_long_job(corpus, tmp_path):
    overrides = [*toy_overrides(corpus, "store"), "system=mono", "model.iterations=100000", "trainer.devices=2"]
    job = subprocess.Popen(
        [*TANDEM, *overrides], cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    while not list(tmp_path.glob("store/train-*.progress")):
        assert job.poll() is None
        time.sleep(0.05)
    (child,) = Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split()
    return job, int(child)


@pytest.mark.skipif(sys.platform != "linux", reason="finds the second rank in /proc")
@pytest.mark.parametrize("victim", [0, 1])
def test_a_dead_rank_ends_the_job(corpus, tmp_path, victim):
    job, child = start_long_job(corpus, tmp_path)
    try:
        os.kill([job.pid, child][victim], signal.SIGKILL)
        errors = job.communicate(timeout=60)[1]  # it returns when both ranks have closed the pipe
    finally:
        job.kill()
    assert job.returncode != 0
    assert "Traceback" not in errors
    assert victim == 0 or "Another process of this job has died" in errors


def test_nodes_need_their_variables(toy_corpus, tmp_path, monkeypatch):
    monkeypatch.delenv("NODE_RANK", raising=False)
    with pytest.raises(TandemError, match="NODE_RANK from 0 to 1"):
        run_job(tmp_path, *toy_overrides(toy_corpus, tmp_path / "store"), "trainer.num_nodes=2")


def torchrun(*arguments, cwd):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = ["--nproc_per_node=2", "--master_addr=127.0.0.1", f"--master_port={port}"]
    line = [sys.executable, "-m", "torch.distributed.run", *options, *arguments]
    result = subprocess.run(line, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    return result


COUNTING_PROGRAM = """
import json, os, sys
from unittest import mock
from tandem.api import experiment

with mock.patch.object(experiment, "run", wraps=experiment.run) as leading:
    results = experiment.Experiment(*sys.argv[1:]).run("run")
with open(f"rank{os.environ['RANK']}.json", "w") as file:
    json.dump([leading.call_count, results["sets"]], file)
"""


def test_an_experiment_under_torchrun_is_led_by_rank_zero_alone(toy_corpus, tmp_path):
    (tmp_path / "program.py").write_text(COUNTING_PROGRAM)
    torchrun("program.py", *toy_overrides(toy_corpus, "store"), "system=mono", "decode.tune=false", cwd=tmp_path)
    sets = results_in(tmp_path / "run")["sets"]
    assert [json.loads((tmp_path / f"rank{rank}.json").read_text()) for rank in "01"] == [[1, sets], [0, sets]]


@pytest.mark.exhaustive
def test_a_multirun_under_torchrun(toy_corpus, tmp_path):
    overrides = [*toy_overrides(toy_corpus, "store"), "system=hybrid,mono", "sizes.epochs=3", "decode.tune=false"]
    result = torchrun("-m", "tandem", "-m", *overrides, "hydra.sweep.dir=sweep", cwd=tmp_path)
    assert result.stdout.count("results.json and model/ are in") == 2  # once for each job, not for each rank
    assert "Waiting for another job" not in result.stdout
    assert all(results_in(tmp_path / "sweep" / job)["sets"]["test"]["wer"] < 10 for job in "01")


def test_torchrun_gives_the_shape_of_the_job(monkeypatch):
    variables = {"RANK": 5, "LOCAL_RANK": 1, "WORLD_SIZE": 6, "LOCAL_WORLD_SIZE": 2, "SLURM_STEP_NUM_TASKS": 3}
    for name, value in (variables | {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": 1}).items():
        monkeypatch.setenv(name, str(value))
    with cluster_environment(compose_job("trainer.accelerator=cpu")) as environment:
        assert (environment.global_rank, environment.local_world_size, environment.num_nodes) == (5, 2, 3)
        assert not environment.launches_workers
    with (
        pytest.raises(TandemError, match="2 ranks on each of 3 nodes"),
        cluster_environment(compose_job("trainer.devices=4")),
    ):
        pass


@pytest.fixture
def namespaces():
    """Two new network namespaces, joined by a cable and to nothing else."""
    names = [f"tandem{os.getpid()}-{node}" for node in range(2)]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode:
        pytest.skip("needs the command ip and the right to make network namespaces")
    try:
        lines = [f"netns add {names[1]}", f"link add cable netns {names[0]} type veth peer name cable netns {names[1]}"]
        for node, name in enumerate(names):
            lines += [f"-n {name} address add 192.0.2.{node + 1}/24 dev cable"]
            lines += [f"-n {name} link set {link} up" for link in ("cable", "lo")]
        for line in lines:
            subprocess.run(["ip", *line.split()], check=True)
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name])


@pytest.mark.exhaustive
def test_a_multirun_on_two_nodes(toy_corpus, tmp_path, namespaces):
    overrides = [
        *toy_overrides(toy_corpus, "store"),
        "system=sat,hybrid",
        "sizes.epochs=3",
        "trainer.num_nodes=2",
        "trainer.timeout=120",
    ]
    shared = {**os.environ, "MASTER_ADDR": "192.0.2.1", "MASTER_PORT": "29500", "GLOO_SOCKET_IFNAME": "cable"}
    nodes = [
        subprocess.Popen(
            ["ip", "netns", "exec", name, *TANDEM, "-m", *overrides, "hydra.sweep.dir=sweep"],
            cwd=tmp_path,
            env={**shared, "NODE_RANK": str(node)},
        )
        for node, name in enumerate(namespaces)
    ]
    try:
        assert [node.wait(300) for node in nodes] == [0, 0]
    finally:
        for node in nodes:
            node.kill()
    assert all(results_in(tmp_path / "sweep" / job)["sets"]["test"]["wer"] < 10 for job in "01")
