"""The Trainer's arguments, callbacks, own losses and own modules, through whole jobs on the toy corpus."""

import importlib
import json
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from toy import command, model_bytes, results_in, run_job, toy_overrides

from tandem import Recognizer, TandemError
from tandem.config.compose import compose_job
from tandem.distributed.rendezvous import rendezvous
from tandem.nets.classifier import FrameClassifier
from tandem.pipeline.placement import cluster_environment
from tandem.pipeline.runner import make_runner

DOCS = Path(__file__).parents[2] / "docs"
SHORT = ["sizes.network_speeds=[1.0]", "sizes.bootstrap.mono_iterations=9", "sizes.bootstrap.tri_iterations=4"]
QUICK = ["decode.tune=false", "decode.sets=[test]"]
IN_ONE_PROCESS = """
import json, sys
from tandem.cli.main import main

for sys.argv in json.loads(sys.argv[1]):
    main()
"""
WATCHERS = """
import os, signal, pytorch_lightning as pl, torch

class Kill(pl.Callback):
    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        if trainer.current_epoch == 4 and index == 3:
            os.kill(os.getpid(), signal.SIGKILL)

class Noise(pl.Callback):
    def __init__(self, folder):
        self.folder = folder

    def on_train_batch_start(self, trainer, module, batch, index):
        if index == 0:
            ones = torch.ones(4, 32)
            dropout = next(layer for layer in module.modules() if type(layer).__name__ == "Dropout")
            noise = [dropout(ones), module.augmentation(ones[None], ones[0], ones[0])]
            torch.save(noise, f"{self.folder}/noise-{trainer.current_epoch}-{trainer.global_rank}.pt")

class Centres(torch.nn.Module):
    def __init__(self, classes):
        super().__init__()
        self.offsets = torch.nn.Parameter(torch.zeros(classes))

    def forward(self, outputs, targets):
        return torch.nn.functional.cross_entropy(outputs + self.offsets, targets)
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A user's folder, with the files of the two pages. It holds the store that these tests share."""
    folder = tmp_path_factory.mktemp("project")
    for page in ("training.md", "writing-a-system.md"):
        for name, content in re.findall(
            r"(?s)Save this as `(.*?)`:\n\n```\w+\n(.*?)```", (DOCS / page).read_text("utf-8")
        ):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(content)
    (folder / "watchers.py").write_text(WATCHERS)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", str(folder), prepend=":")
        yield folder


@pytest.fixture
def toy(toy_corpus, project):
    return [*toy_overrides(toy_corpus, project / "store", batch_size=False), *SHORT, *QUICK]


@pytest.fixture
def speller(toy, project):
    return [*toy, f"hydra.searchpath=[file://{project / 'conf'}]", "plugins=speller", "net=speller"]


def keys(toy, *overrides, steps=("network",)):
    job = compose_job(*toy, *overrides)
    runner = make_runner(job)
    return [runner.key(job.steps[name]) for name in steps]


def curves_of(results, name="network"):
    return next(step["curves"] for step in results["steps"] if step["name"] == name)


def spoken(toy_corpus):
    """A test file, and its words."""
    words = (toy_corpus / "test/6/1/6-1.trans.txt").read_text().splitlines()[0].split(" ", 1)[1]
    return toy_corpus / "test/6/1/6-1-0.flac", words


def test_only_what_changes_the_weights_changes_the_key(toy):
    plain, gmm = keys(toy, steps=("network", "lda_stc"))
    harmless = [
        *("trainer.profiler=simple", "trainer.log_every_n_steps=1", "trainer.precision=32", "trainer.devices=[0,1]"),
        *("trainer.limit_train_batches=1.0", "trainer.gradient_clip_val=0", "trainer.deterministic=false"),
        *("callbacks=[lr_monitor,checkpoint]", "+trainer.use_distributed_sampler=false"),
        "+callbacks.own={_target_:watchers.Noise,folder:here,changes_result:false}",
    ]
    assert keys(toy, *harmless) == [plain]
    deciding = [
        *("trainer.gradient_clip_val=1", "trainer.limit_train_batches=1", "trainer.fast_dev_run=true"),
        *("callbacks=early_stopping", "+callbacks.own={_target_:watchers.Noise,folder:here}"),
        *("+net.loss._target_=torch.nn.CrossEntropyLoss", "+steps.network.trainer.precision=16"),
    ]
    changed = [keys(toy, override, steps=("network", "lda_stc")) for override in deciding]
    assert len({plain, *(network for network, _ in changed)}) == 1 + len(deciding)
    assert {below for _, below in changed} == {gmm}


def test_one_network_has_its_own_values(toy):
    plain = keys(toy)
    assert keys(toy, "+steps.network.trainer.gradient_clip_val=1.0") == keys(toy, "+trainer.gradient_clip_val=1")
    assert keys(toy, "trainer.max_steps=5", "+steps.network.trainer.max_steps=-1") == plain
    assert keys(toy, "callbacks=early_stopping", "+steps.network.callbacks.early_stopping=null") == plain


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ("+trainer.max_time='00:01:00:00'", "max_time cannot be set, because .* clock"),
        ("trainer.val_check_interval='00:00:10:00'", "clock"),
        ("+trainer.logger=false", "logger=none"),
        ("+trainer.use_distributed_sampler=true", "samplers already"),
        ("trainer.strategy=fsdp", "fsdp cannot be used, because"),
        ("+steps.network.trainer.devices=2", "all steps share the ranks"),
        ("trainer.devices=[0,0]", "different GPUs"),
        ("trainer.precision=8", "Choose from 32"),
        ("trainer.limit_train_batches=0", "untrained"),
        ("+callbacks.clock._target_=lightning.pytorch.callbacks.Timer", "clock, which no key"),
        ("+callbacks.own.patience=1", "callbacks.own: give its class"),
        ("net=tdnn +net.loss._target_=torch.nn.CrossEntropyLoss", "needs mmi=0"),
        ("net=ctc +net.learning_rate=0.1", "pass it in arguments"),
        ("system=hybrid net=ctc", "system=ctc"),
        ("system=ctc net=tdnn", "needs a label for each frame"),
    ],
)
def test_what_cannot_work_is_refused_when_the_job_is_composed(overrides, reason):
    with pytest.raises(TandemError, match=reason):
        compose_job(*overrides.split())


def test_a_wrong_callback_is_found_before_anything_trains(toy):
    with pytest.raises(TandemError, match=r"callbacks\.early_stopping: .*patiense"):
        keys(toy, "callbacks=early_stopping", "+callbacks.early_stopping.patiense=1")


def test_a_network_stops_early_leaves_checkpoints_and_starts_another(toy, tmp_path, caplog):
    first = [
        *(*toy, "system=hybrid", "net.batch_size=128", "callbacks=[early_stopping,lr_monitor,checkpoint]"),
        *("callbacks.early_stopping.min_delta=100", "callbacks.early_stopping.patience=2"),
        "trainer.log_every_n_steps=10",
        "+net.loss={_target_:watchers.Centres,classes:outputs}",
    ]
    curves = curves_of(run_job(tmp_path / "first", *first))
    assert [epoch for epoch, _ in curves] == [1, 2, 3]
    assert "lr-AdamW" in curves[0][1]
    assert (tmp_path / "first/checkpoints/network/last.ckpt").is_file()
    kept = tmp_path / "first/checkpoints/network.ckpt"
    assert torch.load(kept)["state_dict"]["criterion.loss.offsets"].abs().sum() > 0
    job = compose_job(*first)
    trained = make_runner(job).get(job.steps["network"])
    torch.testing.assert_close(FrameClassifier.load_from_checkpoint(kept).network.weights, trained.weights)
    assert "nothing comes of callbacks.lr_monitor, callbacks.checkpoint" in caplog.text

    barely = ["trainer.fast_dev_run=true", "net.learning_rate=1e-9"]
    job = compose_job(*toy, *barely, f"+steps.network.start_from={kept}")
    torch.testing.assert_close(make_runner(job).get(job.steps["network"]).narrow.weight, trained.narrow.weight)
    moved = shutil.copy(kept, tmp_path / "moved.ckpt")
    assert (
        keys(toy, f"+steps.network.start_from={kept}") == keys(toy, f"+steps.network.start_from={moved}") != keys(toy)
    )


@pytest.mark.k2
def test_an_own_module_resumes_after_a_kill_and_transcribes(speller, toy_corpus, project, tmp_path, caplog):
    """It has two optimisers and its own metrics, and reads transcripts."""
    caplog.set_level("INFO", "tandem")
    store = tmp_path / "store"
    kill = "+callbacks.kill={_target_:watchers.Kill,changes_result:false}"
    killed = command(*speller, "system=ctc", f"store={store}", kill, cwd=tmp_path, check=False)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    resumed = run_job(tmp_path / "resumed", *speller, "system=ctc", f"store={store}")
    assert "network: continuing" in caplog.text
    assert not [entry for entry in store.iterdir() if entry.name.startswith(("align-", "train-"))]
    unbroken = run_job(tmp_path / "unbroken", *speller, "system=ctc")
    assert model_bytes(tmp_path / "resumed") == model_bytes(tmp_path / "unbroken")
    assert curves_of(resumed) == curves_of(unbroken)
    assert set(curves_of(resumed)[0][1]) == {"ctc/train", "ctc/dev"}

    tandem = run_job(tmp_path / "tandem", *speller, "system=tandem", "model.iterations=4")
    assert len(list(project.glob("store/transcript_network-*"))) == 1
    audio, words = spoken(toy_corpus)
    for name, results in {"resumed": resumed, "tandem": tandem}.items():
        assert results["sets"]["test"]["wer"] < 10
        assert Recognizer.load(tmp_path / name / "model").transcribe(audio) == words

    module = importlib.import_module("speller").Speller.load_from_checkpoint(
        tmp_path / "tandem/checkpoints/network.ckpt"
    )
    job = compose_job(*speller, "system=ctc")
    torch.testing.assert_close(module.state_dict(), make_runner(job).get(job.steps["network"]).body.state_dict())


def test_an_own_lightning_module_learns_frame_labels_for_a_hybrid(speller, tmp_path, monkeypatch):
    def frame_loss(module, batch):
        outputs = module.classify(module(batch["frames"])).transpose(1, 2)
        return torch.nn.functional.cross_entropy(outputs, batch["labels"][:, ::2], ignore_index=-1)

    monkeypatch.setattr(importlib.import_module("speller").Speller, "ctc", frame_loss)
    results = run_job(tmp_path, *speller, "system=hybrid", "net.targets=states", "sizes.epochs=4")
    assert results["sets"]["test"]["wer"] < 10


def test_the_ready_ctc_system_transcribes(toy, toy_corpus, tmp_path):
    small = ["net.arguments.layers=1", "net.arguments.width=32", "net.arguments.learning_rate=0.02"]
    results = run_job(tmp_path, *toy, "system=ctc", *small, "net.batch_seconds=4", "net.epochs=8")
    assert results["sets"]["test"]["wer"] < 10
    audio, words = spoken(toy_corpus)
    assert Recognizer.load(tmp_path / "model").transcribe(audio) == words


def test_the_commands_of_the_page_on_writing_a_system(toy_corpus, project):
    toy = [*toy_overrides(toy_corpus, project / "store", batch_size=False), *SHORT, "decode.tune=false"]
    audio, words = spoken(toy_corpus)
    shutil.copy(audio, project / "hello.wav")
    commands = []
    for line in re.findall(r"(?m)^tandem .*", (DOCS / "writing-a-system.md").read_text("utf-8")):
        small = [*toy, "sizes.epochs=3", "model.iterations=3"] if "system=" in line else []
        commands.append([*shlex.split(line), *small])
    arguments = [sys.executable, "-c", IN_ONE_PROCESS, json.dumps(commands)]
    finished = subprocess.run(arguments, cwd=project, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert finished.stdout.endswith(f"hello.wav\t{words}\n")
    assert sorted(path.name for path in project.glob("run/checkpoints/*")) == ["bands_network.ckpt", "network.ckpt"]
    assert results_in(project / "run")["sets"]["test"]["wer"] < 10
    table = (project / "table.md").read_text("utf-8")
    assert all(row in table for row in ("lda_stc", "bottleneck=6", "bottleneck=16"))
    assert "net.bottleneck" in (project / "figure.svg").read_text("utf-8")


def test_each_rank_draws_its_own_noise(toy, speller, tmp_path):
    watch = f"+callbacks.noise={{_target_:watchers.Noise,folder:'{tmp_path}'}}"
    job = compose_job(*toy, "trainer.devices=[0,1]", "trainer.threads=1", "sizes.dropout=0.5", "sizes.epochs=2", watch)
    own = compose_job(*speller, "system=ctc", "sizes.epochs=2").steps["network"].varied(callbacks={"noise": None})
    with cluster_environment(job) as environment, rendezvous(environment) as broadcasts:
        runner = make_runner(job, broadcasts=broadcasts)
        runner.get(job.steps["network"])
        runner.get(own)  # with two optimisers under DDP
    noise = [torch.load(tmp_path / f"noise-{epoch}-{rank}.pt") for epoch in (0, 1) for rank in (0, 1)]
    for kind in zip(*noise):
        assert len({tuple(drawn.flatten().tolist()) for drawn in kind}) == 4
    first, second = (values["ctc/dev"] for _, values in runner.store.record(runner.entry(own))["curves"])
    assert second < first
