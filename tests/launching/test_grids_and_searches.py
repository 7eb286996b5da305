"""Sweeps in one process: what is checked beforehand, what is frozen, and how failures show."""

from pathlib import Path

import pytest
import yaml

from tandem import TandemError
from tandem.launching.objectives import objective_value

SEARCH = ["-m", "hydra/sweeper=search", "hydra.sweep.dir=s"]
SET_WEIGHT = "# @package _global_\ndecode: {lm_weight: 7.0}\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            "sizes.gaussians=9,-5 seed=0,1",
            r"Jobs 2, 3 \(the first has sizes.gaussians=-5 seed=0\): model.gaussians: -5",
        ),
        ("system=liu2014/lat_bn model=gmm,sgmm", r"Job 1 \(model=sgmm\): .*LAT-BN needs a GMM"),
        ("data.lm=null,nowhere.arpa", r"Job 1 .*data.lm: .*nowhere.arpa does not exist"),
        ("features=mfcc,plq,fbnak", r"(?s)Did you mean plp.*Did you mean fbank.*2 of 3 jobs cannot run"),
        ("seed=0,1 hydra.sweep.subdir=${name}", "Jobs 0 and 1 would both write into"),
        ("seed=0,-1 hydra.sweeper.max_batch_size=1", r"Job 1 \(seed=-1\)"),
        ("hydra/sweeper=search seed=0,1 decode.sets=[test]", "decode.sets lacks dev"),
        ("hydra/sweeper=search seed=0,1 objective=test/wer", "a set that is not dev"),
        ("hydra/sweeper=search decode.baem=interval(1,2)", r"Did you mean decode.beam"),
    ],
)
def test_a_sweep_with_a_bad_job_starts_none(sweeps, arguments, message):
    with pytest.raises(TandemError, match=message):
        sweeps.run("-m", "hydra.sweep.dir=s", *arguments.split())
    assert not Path("s").exists()


def test_every_job_runs_and_each_failure_leaves_its_reason(sweeps):
    with pytest.raises(TandemError, match="2 of 4 jobs failed"):
        sweeps.run("-m", "name=a,fail,crash,'é b'", "seed=3", "hydra.sweep.dir=s", "hydra.sweeper.max_batch_size=2")
    assert sweeps.failure("s/1") == "The corpus of fail is empty.\n"
    assert sweeps.failure("s/2") == "ZeroDivisionError: a bug\n"
    logs = [Path(f"s/{job}/tandem.log").read_text() for job in range(3)]
    assert ["Failed" in log for log in logs] == [False, True, True]
    assert ["Traceback" in log for log in logs] == [False, False, True]
    assert sweeps.tables == [[Path(f"s/{job}").absolute() for job in range(4)]]
    assert sweeps.results("s/3")["swept"] == {"name": "é b"}
    assert sweeps.results("s/3")["sweep"] == sweeps.results("s/0")["sweep"]


@pytest.mark.parametrize("sweeper", [[], ["hydra/sweeper=search", "hydra.sweeper.n_trials=4"]])
def test_a_file_that_is_edited_during_a_sweep_changes_no_job(sweeps, monkeypatch, sweeper):
    Path("conf/experiment").mkdir(parents=True)
    for name in "ab":
        Path(f"conf/experiment/{name}.yaml").write_text(SET_WEIGHT)
    monkeypatch.setenv("EDIT_DURING_JOB", "conf/experiment/a.yaml")
    sweeps.run("-m", "--config-dir=conf", "experiment=b,a", "seed=0,1", "hydra.sweep.dir=s", *sweeper)
    jobs = [sweeps.results(f"s/{job}") for job in range(4)]
    assert "a" in [job["swept"]["experiment"] for job in jobs[1:]]
    assert [job["lm_weight"] for job in jobs] == [7.0] * 4


@pytest.mark.parametrize("failing", ["name=choice(a,fail)", "seed=choice(0,-1)", "features=choice(mfcc,nope)"])
def test_a_search_goes_on_after_failed_trials_and_writes_its_best(sweeps, failing):
    sweeps.run(*SEARCH, "hydra.sweeper.n_trials=5", "decode.beam=interval(10,30)", failing)
    failed = [trial for trial in range(5) if Path(f"s/{trial}/failure.txt").exists()]
    rates = [sweeps.results(f"s/{trial}")["sets"]["dev"]["wer"] for trial in range(5) if trial not in failed]
    assert failed[0] < 4
    assert yaml.safe_load(Path("s/optimization_results.yaml").read_text())["best_value"] == min(rates)


def test_a_search_with_no_finished_trial_fails(sweeps):
    with pytest.raises(TandemError, match="None of the 2 trials gave a value"):
        sweeps.run(*SEARCH, "hydra.sweeper.n_trials=2", "seed=0,1", "name=fail")


def test_a_search_takes_several_objectives(sweeps):
    both = ["objective=[parameters,dev/wer]", "hydra.sweeper.direction=[minimize,minimize]"]
    sweeps.run(*SEARCH, "hydra.sweeper.n_trials=1", "decode.max_active=range(300,400)", *both)
    (best,) = yaml.safe_load(Path("s/optimization_results.yaml").read_text())["solutions"]
    assert best["values"] == [best["params"]["decode.max_active"], 20.0]


def test_the_cer_as_an_objective():
    results = {"sets": {"dev": {"wer": 133.33, "cer": 30.0}}}
    assert objective_value(["dev/cer", "dev/wer"], results) == [30.0, 133.33]
