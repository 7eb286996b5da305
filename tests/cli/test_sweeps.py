"""Launchers, sweepers, local dashboards and reports."""

import csv
import io
import re
import xml.etree.ElementTree as ElementTree
from html.parser import HTMLParser

import pytest
import yaml
from hydra import compose, initialize_config_dir
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from toy import command, results_in, run_job, toy_overrides

from tandem import TandemError
from tandem.cli.config import config_folder
from tandem.cli.report import report
from tandem.evaluation.tables import Figure, Table

ODD = "=<b>$x_1$ & |y|</b>"


@pytest.fixture(scope="module")
def sweep(toy_corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    overrides = [*toy_overrides(toy_corpus, "store"), "system=lu2014/gmm", "trainer.threads=1", "hydra.sweep.dir=sweep"]
    swept = ["logger=csv", "decode.tune=false", "decode.insertion_penalty=0,-400"]
    command("-m", "hydra/launcher=local", *(own for own in overrides if own != "logger=none"), *swept, cwd=folder)
    return folder / "sweep"


def test_jobs_launched_at_once_compute_each_step_once(sweep):
    logs = "".join(path.read_text() for path in sweep.glob("[01]/tandem.log"))
    assert "Waiting for another job" in logs
    assert len(re.findall(r"tri_tree: \d+ tied states", logs)) == 1
    assert results_in(sweep / "0")["sets"]["test"]["wer"] < results_in(sweep / "1")["sets"]["test"]["wer"]


def test_the_csv_logger_holds_curves_and_results(sweep):
    curves, summary = (list(csv.DictReader((sweep / f"1/csv/{name}.csv").open())) for name in ("curves", "summary"))
    assert sum(row["step"] == "system" and row["curve"] == "log_likelihood" for row in curves) == 20
    assert {"key": "test/wer", "value": str(results_in(sweep / "1")["sets"]["test"]["wer"])} in summary


def test_optuna_minimises_dev_wer_and_tensorboard_shows_it(sweep, toy_corpus):
    overrides = [
        *toy_overrides(toy_corpus, "store")[:-1],
        "system=lu2014/gmm",
        "decode.tune=false",
        "decode.sets=[dev]",
    ]
    search = ["hydra/sweeper=search", "hydra.sweeper.n_trials=4", "decode.insertion_penalty=interval(-400,400)"]
    command("-m", *overrides, *search, "logger=tensorboard", "hydra.sweep.dir=optuna", cwd=sweep.parent)
    folder = sweep.parent / "optuna"
    rates = [results_in(folder / str(trial))["sets"]["dev"]["wer"] for trial in range(4)]
    assert yaml.safe_load((folder / "optimization_results.yaml").read_text())["best_value"] == min(rates) < max(rates)
    events = EventAccumulator(str(folder / "3/tensorboard")).Reload()
    assert events.Scalars("dev/wer")[0].value == pytest.approx(rates[3])
    assert [event.step for event in events.Scalars("system/log_likelihood")] == list(range(1, 21))


def test_the_slurm_launcher_requeues():
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        launcher = compose("config", ["hydra/launcher=slurm", "trainer.num_nodes=3"], True).hydra.launcher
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
