"""A run's folder holds one run, and enough to repeat it."""

from pathlib import Path

import pytest
import yaml

from tandem import TandemError

AGAIN = ["--config-path", "a/.hydra", "--config-name", "config", "hydra.run.dir=b"]


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def saved(folder):
    return yaml.safe_load(Path(folder, ".hydra/config.yaml").read_text())


def repeat(*arguments):
    from tandem.cli.app import launch

    launch([*AGAIN, *arguments])


def test_a_rerun_replaces_the_earlier_runs_records_only_when_it_succeeds(sweeps):
    sweeps.run("name=first", "logger=csv", "hydra.run.dir=a")
    Path("a/csv").mkdir()
    Path("a/csv/curves.csv").write_text("of the first run")
    Path("a/notes.txt").write_text("mine")
    first = files_in("a")

    with pytest.raises(TandemError, match="is empty"):
        sweeps.run("name=fail", "hydra.run.dir=a")
    assert {name: content for name, content in files_in("a").items() if "unfinished-rerun" not in name} == first
    assert sweeps.failure("a/unfinished-rerun") == "The corpus of fail is empty.\n"
    assert saved("a/unfinished-rerun")["name"] == "fail"

    sweeps.run("name=third", "hydra.run.dir=a")
    assert sorted(path.name for path in Path("a").iterdir()) == [".hydra", "notes.txt", "results.json", "tandem.log"]
    assert saved("a")["name"] == "third"
    assert [line.split()[-1] for line in Path("a/tandem.log").read_text().splitlines()] == ["third"]


def test_attempts_of_one_configuration_share_a_log(sweeps):
    for _ in range(2):
        with pytest.raises(TandemError):
            sweeps.run("name=fail", "hydra.run.dir=a")
    assert Path("a/tandem.log").read_text().count("Failed: The corpus") == 2


def test_a_bad_value_is_recorded_too(sweeps):
    with pytest.raises(TandemError):
        sweeps.run("sizes.gaussians=-5", "hydra.run.dir=a")
    assert "-5 is not allowed" in sweeps.failure("a")
    assert "-5 is not allowed" in Path("a/tandem.log").read_text()


def test_a_run_is_repeated_from_its_saved_configuration(sweeps, monkeypatch):
    monkeypatch.setenv("BEAM", "17")
    beam = "decode.beam=${oc.env:BEAM}"
    sweeps.run("data=an4", "data.train_minutes=3", "sizes.gaussians=1200", "seed=2", beam, "hydra.run.dir=a")
    monkeypatch.setenv("BEAM", "99")
    repeat()
    config = saved("b")
    assert config == saved("a")
    assert (config["name"], config["decode"]["beam"]) == ("tri", "17")
    assert (config["sizes"]["gaussians"], config["sizes"]["states"]) == (1200, 201)
    assert "Working on tri" in Path("b/tandem.log").read_text()

    repeat("logger=csv", "model=plda", "seed=4")
    assert (saved("b")["model"]["kind"], saved("b")["seed"]) == ("plda", 4)
    assert "per_state" not in saved("b")["model"]
    assert saved("b")["logger"] != config["logger"]


def test_a_configuration_that_an_earlier_release_saved_gives_the_sizes_that_it_ran(sweeps):
    sweeps.run("data=an4", "data.train_minutes=3", "sizes.gaussians=1200", "hydra.run.dir=a")
    as_released = saved("a") | {"name": "${hydra:runtime.choices.system}"}
    as_released["sizes"]["states"] = 500
    del as_released["overwrite"], as_released["objective"]
    Path("a/.hydra/config.yaml").write_text(yaml.safe_dump(as_released))
    repeat()
    assert (saved("b")["name"], saved("b")["sizes"]["gaussians"], saved("b")["sizes"]["states"]) == ("tri", 1200, 201)


def test_a_repeated_run_finds_relative_paths_from_another_folder(sweeps, tmp_path, monkeypatch):
    Path("store").mkdir()
    sweeps.run("hydra.run.dir=elsewhere/a")
    monkeypatch.chdir("elsewhere")
    repeat()
    assert sweeps.results("b")["store"] == str(tmp_path / "store")
    repeat("store=store")
    assert sweeps.results("b")["store"] == str(tmp_path / "elsewhere/store")


def test_a_job_that_changes_its_folder_keeps_the_commands_paths(sweeps, tmp_path):
    sweeps.run("-m", "hydra.job.chdir=true", "seed=0,1", "hydra.sweep.dir=données 1")
    assert sweeps.results("données 1/1")["store"] == str(tmp_path / "store")


def test_a_secret_from_the_environment_is_not_saved(sweeps, monkeypatch):
    monkeypatch.setenv("KEY", "hunter2")
    sweeps.run("+sizes.api_key=${oc.env:KEY}", "hydra.run.dir=a")
    assert not any(b"hunter2" in content for content in files_in("a").values())
