"""Which jobs a command line stands for."""

from pathlib import Path

import pytest

from tandem import TandemError

GRID = ["-m", "hydra.sweep.dir=s"]


@pytest.mark.parametrize(
    ("arguments", "systems"),
    [
        ("system=glob(lu2014/plda*)", ["lu2014/plda", "lu2014/plda_tandem"]),
        ("system=glob(*sat)", ["hybrid_sat", "sat", "tandem_sat"]),
        ("system=glob([sat,lu2014/plda*],exclude=*tandem)", ["lu2014/plda", "sat"]),
        ("system=glob(lu2014/sgmm) hydra/sweeper=search hydra.sweeper.n_trials=1", ["lu2014/sgmm"]),
    ],
)
def test_a_glob_reaches_into_the_folder_that_it_names(sweeps, arguments, systems):
    sweeps.run(*GRID, *arguments.split())
    assert sorted(sweeps.results(folder)["swept"]["system"] for folder in sweeps.tables[0]) == systems


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("system=glob(lu2041/*)", "matches no option of the group system"),
        ("seed=range(3,1)", "has no values"),
        ("decode.beam=interval(9,12)", "Add hydra/sweeper=search"),
    ],
)
def test_a_grid_without_jobs_is_refused(sweeps, argument, message):
    with pytest.raises(TandemError, match=message):
        sweeps.run(*GRID, argument)
    assert not Path("s").exists()


def test_a_missing_k2_is_found_before_any_job(sweeps, monkeypatch):
    monkeypatch.setattr("tandem.launching.checks.importlib.util.find_spec", lambda name, package=None: None)
    with pytest.raises(TandemError, match=r"Job 1 \(search=k2\): .*k2 is not installed"):
        sweeps.run(*GRID, "search=native,k2")


def test_a_launcher_without_multirun_is_warned_of(sweeps, capsys):
    sweeps.run("hydra/launcher=slurm", "hydra.run.dir=a")
    assert "hydra/launcher=slurm has no effect without -m" in capsys.readouterr().err
    assert Path("a/results.json").exists()
