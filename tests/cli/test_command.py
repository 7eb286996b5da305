import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from made_runs import wandb_records
from toy import command, results_in, toy_overrides

from tandem.config.compose import compose_job, config_folder

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("+model.gausians=9", "Did you mean gaussians?"),
        ("model.gaussians=-3", "model.gaussians: -3 is not allowed"),
        ("net.activation=tanhh", "'relu' or 'sigmoid'"),
        ("features.cepstra=99", "cannot exceed bands"),
        ("steps.cmvn.input=${steps.deltas}", "refers to itself"),
        ("data=librispeech", "data.root has no value"),
    ],
)
def test_a_config_mistake_ends_before_any_work(tmp_path, override, message):
    result = command(override, cwd=tmp_path, check=False)
    assert result.returncode != 0
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "store").exists()


def test_a_missing_file_is_named_before_any_training(tmp_path, toy_corpus):
    result = command(*toy_overrides(toy_corpus, "store"), "data.lm=nowhere.arpa", cwd=tmp_path, check=False)
    assert result.returncode != 0
    assert "nowhere.arpa" in result.stderr
    assert "Traceback" not in result.stderr
    assert not list(tmp_path.glob("store/train-*"))


def test_checking_a_config_does_not_load_torch():
    code = "import sys, tandem.cli.app; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_system_composes():
    folder = config_folder() / "system"
    names = [path.stem for path in folder.glob("*.yaml")]  # the papers' rows are run in test_papers
    assert "tandem" in names
    assert [compose_job(f"system={name}").name for name in names] == names


def test_a_multirun_logs_each_system_offline_and_its_model_transcribes(tmp_path, toy_corpus, monkeypatch):
    for name in ("WANDB_MODE", "WANDB_API_KEY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "no-login"))
    overrides = [*toy_overrides(toy_corpus, "store")[:-1], "hydra.sweep.dir=sweep", "logger.group=lu2014"]
    table = command("-m", *overrides, "system=mono,tri", cwd=tmp_path).stdout.split("test WER")[-1]
    for job, name in enumerate(["mono", "tri"]):
        folder = tmp_path / "sweep" / str(job)
        results = results_in(folder)
        assert results["system"] == name
        assert name in table
        records = list(wandb_records(folder))
        (run,) = [record.run for record in records if record.HasField("run")]
        config = {item.key: json.loads(item.value_json) for item in run.config.update}
        logged = {item.key or item.nested_key[0]: item.value_json for record in records for item in record.history.item}
        assert (run.display_name, config["data"]["kind"], config["model"]["kind"]) == (name, "librispeech", "gmm")
        assert float(logged["test/wer"]) == results["sets"]["test"]["wer"]
        assert float(logged["system/log_likelihood"]) < 0
        assert run.run_group == "lu2014"
        tables = {path.name.split("_")[0]: json.loads(path.read_text()) for path in folder.rglob("*.table.json")}
        assert ["test", "", *map(results["sets"]["test"].get, ("wer", "errors", "words"))] in tables["conditions"][
            "data"
        ]
        assert tables["steps"]["data"] == [[step["name"], step["seconds"]] for step in results["steps"]]

    good = shutil.copy(toy_corpus / "test/6/1/6-1-0.flac", tmp_path / "a file.flac")
    words = (toy_corpus / "test/6/1/6-1.trans.txt").read_text().splitlines()[0].split(" ", 1)[1]
    result = command("transcribe", "sweep/1/model", "missing.wav", good, cwd=tmp_path, check=False)
    assert result.stdout == f"{good}\t{words}\n"
    assert result.returncode == 1
    assert "missing.wav" in result.stderr


def lend_compiled_kernels(site):
    """Numba's cache holds for a source file of the same time and size. Compiling again would take a minute."""
    for index in ROOT.glob("tandem/**/__pycache__/*.nb[ic]"):
        source = index.parents[1] / f"{index.name.partition('.')[0]}.py"
        if (installed := site / source.relative_to(ROOT)).exists():
            shutil.copystat(source, installed)
            (installed.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(index, installed.parent / "__pycache__")


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path, monkeypatch):
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, ROOT], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--target", tmp_path / "site", *tmp_path.glob("*.whl")], check=True)
    lend_compiled_kernels(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    small = ["system=mono", "data.utterances_per_voice=2", "sizes.mono_gaussians=100", "logger=none"]
    assert "synthetic" in command(*small, "hydra.run.dir=run", cwd=tmp_path).stdout
    assert str(tmp_path / "site/tandem/configs") in (tmp_path / "run/.hydra/hydra.yaml").read_text()
    assert results_in(tmp_path / "run")["synthetic"]
    assert results_in(tmp_path / "run")["sets"]["test"]["wer"] < 60
