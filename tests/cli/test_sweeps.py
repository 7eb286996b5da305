"""Launchers, sweepers, local dashboards and reports."""

import csv
import io
import os
import re
import xml.etree.ElementTree as ElementTree
from html.parser import HTMLParser

import optuna
import pytest
import yaml
from hydra import compose, initialize_config_dir
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from toy import command, results_in, run_job, toy_overrides

from tandem import TandemError
from tandem.cli.report import report
from tandem.cli.sweeps import ResumeStudy, ShareGpus
from tandem.config.compose import config_folder
from tandem.reports.tables import Figure, Table

ODD = "=<b>$x_1$ & |y|</b>"
NOTE_GPUS = """import os
if "SUBMITIT_EXECUTOR" in os.environ:
    open("sees-" + os.environ["CUDA_VISIBLE_DEVICES"], "w").close()
"""


@pytest.fixture(scope="module")
def sweep(toy_corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    overrides = [*toy_overrides(toy_corpus, "store")[:-1], "system=lu2014/gmm", "trainer.threads=1"]
    swept = ["logger=csv", "decode.tune=false", "decode.insertion_penalty=0,-400", "hydra.sweep.dir=sweep"]
    (folder / "note_gpus.py").write_text(NOTE_GPUS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        noting = ["plugins=note_gpus", "trainer.accelerator=cpu", "hydra.launcher.mem_gb=1"]
        command("-m", "hydra/launcher=local", *overrides, *noting, *swept, cwd=folder)
    return folder / "sweep"


def launched_with(*overrides):
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return compose("config", list(overrides), return_hydra_config=True)


def test_local_jobs_see_the_commands_gpus_in_turn(sweep):
    assert sorted(path.name for path in sweep.parent.glob("sees-*")) == ["sees-3,5", "sees-5,3"]


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("hydra/launcher=local", "1,2,3,0"),
        ("hydra/launcher=local trainer.devices=2", "2,3,0,1"),
        ("hydra/launcher=local hydra.launcher.gpus_per_node=2", "2,3"),
        ("hydra/launcher=slurm", ""),
    ],
)
def test_the_second_job_gets_its_share_of_the_machines_gpus(monkeypatch, tmp_path, overrides, expected):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\n" + "".join(f"echo 'GPU {n}: A100'\n" for n in range(4)))
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    callback = ShareGpus()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")  # as submitit leaves it
    monkeypatch.setenv("SUBMITIT_EXECUTOR", "local")
    callback.on_job_start(launched_with(*overrides.split(), "hydra.job.num=1"))
    assert os.environ["CUDA_VISIBLE_DEVICES"] == expected


def test_jobs_launched_at_once_compute_each_step_once(sweep):
    logs = "".join(path.read_text() for path in sweep.glob("[01]/tandem.log"))
    assert "Waiting for another job" in logs
    assert len(re.findall(r"tri_tree: \d+ tied states", logs)) == 1
    assert results_in(sweep / "0")["sets"]["test"]["wer"] < results_in(sweep / "1")["sets"]["test"]["wer"]


def test_the_csv_logger_holds_curves_and_results(sweep):
    curves, summary = (list(csv.DictReader((sweep / f"1/csv/{name}.csv").open())) for name in ("curves", "summary"))
    assert sum(row["step"] == "system" and row["curve"] == "log_likelihood" for row in curves) == 20
    assert {"key": "test/wer", "value": str(results_in(sweep / "1")["sets"]["test"]["wer"])} in summary


def test_optuna_minimises_dev_wer_and_resumes_and_tensorboard_shows_it(sweep, toy_corpus):
    overrides = [
        *toy_overrides(toy_corpus, "store")[:-1],
        "system=lu2014/gmm",
        "decode.tune=false",
        "decode.sets=[dev]",
    ]
    search = ["hydra/sweeper=search", "hydra.sweeper.n_trials=4", "decode.insertion_penalty=interval(-400,400)"]
    search += ["hydra.sweeper.storage=sqlite:///study.db", "logger=tensorboard"]
    command("-m", *overrides, *search, "hydra.sweep.dir=optuna", cwd=sweep.parent)
    folder = sweep.parent / "optuna"
    rates = [results_in(folder / str(trial))["sets"]["dev"]["wer"] for trial in range(4)]
    assert yaml.safe_load((folder / "optimization_results.yaml").read_text())["best_value"] == min(rates) < max(rates)
    events = EventAccumulator(str(folder / "3/tensorboard")).Reload()
    assert events.Scalars("dev/wer")[0].value == pytest.approx(rates[3])
    assert [event.step for event in events.Scalars("system/log_likelihood")] == list(range(1, 21))

    command("-m", *overrides, *search, "hydra.sweeper.n_trials=1", "hydra.sweep.dir=more", cwd=sweep.parent)
    storage = f"sqlite:///{sweep.parent / 'study.db'}"
    (study,) = optuna.get_all_study_summaries(storage)
    trials = optuna.load_study(study_name=study.study_name, storage=storage).trials
    assert [trial.value for trial in trials[:4]] == rates
    assert len({trial.params["decode.insertion_penalty"] for trial in trials}) == 5


def test_a_storage_that_cannot_be_opened_is_named():
    with pytest.raises(SystemExit, match=r"hydra\.sweeper\.storage cannot be opened"):
        ResumeStudy().on_multirun_start(launched_with("hydra/sweeper=search", "hydra.sweeper.storage=study.db"))


def test_the_slurm_launcher_requeues():
    launcher = launched_with("hydra/launcher=slurm", "trainer.num_nodes=3").hydra.launcher
    assert (launcher.nodes, launcher.additional_parameters) == (3, {"requeue": True})
    assert launcher.max_num_timeout > 0


def test_a_report_in_every_format(sweep, tmp_path):
    outputs = {suffix: tmp_path / f"report.{suffix}" for suffix in ("md", "tex", "csv", "html", "svg")}
    report([str(sweep), "--against=decode.insertion_penalty", *(f"-o{path}" for path in outputs.values())])
    texts, worse = (
        {suffix: path.read_text() for suffix, path in outputs.items()},
        results_in(sweep / "1")["sets"]["test"],
    )
    assert all(f"{worse['wer']:.2f}" in texts[suffix] for suffix in ("md", "tex", "csv", "html"))
    row = list(csv.DictReader(io.StringIO(texts["csv"])))[1]
    assert row["System"] == "lu2014/gmm decode.insertion_penalty=-400"
    assert float(row["test WER % low"]) < worse["wer"] < float(row["test WER % high"])
    assert float(row["p"]) < 0.05
    assert row["Published: WER %, Eval2000, 33 h"] == "45.4"
    assert "decode.insertion_penalty" in "".join(ElementTree.fromstring(texts["svg"]).itertext())
    assert all(
        part in texts["html"] for part in ("log_likelihood", "WER % by speaker", 'class="pair insertion"><span>·')
    )
    assert not re.search(r'(src|href)="(?!#)', texts["html"])
    with pytest.raises(TandemError, match="no utterance of test has a 'snr'"):
        report([str(sweep), "--by=snr"])


def test_users_text_stays_text(sweep, toy_corpus, tmp_path):
    run_job(
        sweep.parent / "odd",
        *toy_overrides(toy_corpus, sweep.parent / "store"),
        "system=tri",
        "model.seed=1",
        f"name='{ODD}'",
    )
    report([str(sweep.parent / "odd"), str(sweep / "0"), f"-o{tmp_path / 'odd.html'}"])
    parser, texts, tags = HTMLParser(), [], []
    parser.handle_data, parser.handle_starttag = texts.append, lambda tag, _: tags.append(tag)
    parser.feed((tmp_path / "odd.html").read_text())
    assert "b" not in tags
    assert ODD in texts
    assert any(text.startswith(f"{ODD}: ") for text in texts)  # in the chart's legend

    table = Table(["name", "-5"], [[ODD, Figure(1, -2.0)]])
    assert table.csv().splitlines() == ["name,-5", f"'{ODD},-2.0"]
    assert table.markdown().splitlines()[2] == r"| =\<b\>\$x_1\$ \& \|y\|\</b\> | -2.0 |"
    assert r"\textless{}b\textgreater{}\$x\_1\$ \& \textbar{}y" in table.latex()
