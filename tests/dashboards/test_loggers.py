"""What each logger is given, read back from its own files. wandb is offline."""

import csv
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import pytest
import pytorch_lightning as pl
import soundfile
import torch
from made_runs import WandbRun, write_run
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger, WandbLogger
from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data
from toy import sets_of

from tandem import TandemError
from tandem.config.compose import compose_job
from tandem.config.loggers import CsvLog, TensorBoard, Wandb
from tandem.config.loggers import Logger as LoggerSettings
from tandem.dashboards.choice import open_dashboard
from tandem.pipeline.provenance import COMMAND_VARIABLE
from tandem.training.loggers import trainer_loggers

CONFIG = {"model": {"kind": "gmm", "realign": [6, 13]}, "logger": {"mine": {"api_key": "hush"}}}
COMMAND = "tandem -m decode.beam=interval(5,15)"


class Recorder(Logger):
    """A logger of the user's own."""

    name = version = "recorder"

    def __init__(self, save_dir=None, level=0):
        self.calls = [("made", save_dir, level)]

    def log_hyperparams(self, params):
        self.calls.append(("hyperparams", params))

    def log_metrics(self, metrics, step=None):
        self.calls.append(("metrics", metrics, step))

    def finalize(self, status):
        self.calls.append(("finalize", status))


class Counting(pl.LightningModule):
    def __init__(self, offset):
        super().__init__()
        self.save_hyperparameters()
        self.weight = torch.nn.Parameter(torch.zeros(()))

    def training_step(self, batch):
        self.log("count", float(self.hparams.offset + self.global_step))
        return self.weight**2

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


def fit(name, offset, *callbacks):
    quiet = {"enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
    short = {"max_epochs": 1, "log_every_n_steps": 1, "accelerator": "cpu"}
    trainer = pl.Trainer(logger=trainer_loggers(name), callbacks=list(callbacks), **short, **quiet)
    trainer.fit(Counting(offset), torch.utils.data.DataLoader([0, 0]))


def events_in(folder):
    """Each tag's values with their steps, from all files and with nothing purged."""
    found = {}
    for path in sorted(folder.glob("tensorboard/events.*"), key=lambda path: path.stat().st_mtime_ns):
        for event in LegacyEventFileLoader(str(path)).Load():
            for value in event.summary.value:
                found.setdefault(value.tag, []).append((event.step, value))
    return found


def points_in(folder, tag):
    return sorted((step, value.simple_value) for step, value in events_in(folder)[tag])


def csv_rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


@pytest.fixture(scope="module", autouse=True)
def _own_wandb_folders(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("WANDB_CONFIG_DIR", "WANDB_DATA_DIR", "WANDB_CACHE_DIR"):
            patch.setenv(name, str(tmp_path_factory.mktemp("wandb")))
        patch.setenv(COMMAND_VARIABLE, COMMAND)
        yield
        import wandb

        wandb.teardown()


@pytest.fixture(scope="module")
def logged(toy_corpus, tmp_path_factory):
    """The folder of a job of a sweep, with two networks, that reported to three loggers."""
    folder = tmp_path_factory.mktemp("logged")
    corpus = ["data=librispeech", f"data.root={toy_corpus}", "data.sample_rate=8000", "system=tri"]
    ids = [utterance.id for utterance in sets_of(folder, *corpus)["dev"].utterances]
    results = write_run(folder, 3, ids=ids, reference="GO TO THE END", heard="GO TWO THE END NOW")
    del results["sets"]["test"]
    (folder / "model").mkdir()
    (folder / "model/model.json").write_text("{}")
    loggers = ["logger=[wandb,tensorboard,csv]", "logger.wandb.offline=true", "logger.wandb.log_model=true"]
    job = compose_job(*corpus, *loggers, "logger.audio=true", "logger.wandb.tags=[mine]", f"store={folder / 'store'}")

    def use_experiments(trainer, module):
        wandb_logger, board, table = trainer.loggers
        assert isinstance(wandb_logger, WandbLogger)
        assert isinstance(board, TensorBoardLogger)
        assert isinstance(table, CSVLogger)
        trainer.logger.experiment.summary["from_callback"] = 7
        board.experiment.add_scalar("from_callback", 7)

    swept = {"system": "tri", "decode.beam": "10.548813503927324"}
    with open_dashboard(job, CONFIG, folder, sweep_name="monday", swept=swept) as dashboards:
        for value in (1.0, 2.0):  # two steps of one name
            dashboards.curve("gmm", 1, {"likelihood": value})
            dashboards.curve("gmm", 2, {"likelihood": value + 0.5})
        fit("first", 10, pl.callbacks.LambdaCallback(on_train_start=use_experiments))
        fit("second", 20)
        dashboards.results(results)
    return folder


def test_wandb_gets_the_runs_name_sweep_config_and_results(logged):
    found = WandbRun.read(logged)
    assert (found.run.display_name, found.run.run_group, found.run.project) == (
        "tri decode.beam=10.5",
        "monday",
        "tandem",
    )
    assert list(found.run.tags) == ["mine", "librispeech"]
    assert (found.config["command"], found.config["model"]) == (COMMAND, CONFIG["model"])
    assert found.config["swept"]["decode.beam"] == "10.548813503927324"
    assert "hush" not in str(found.records)
    assert (found.summary["model_path"], found.summary["from_callback"]) == (str(logged / "model"), 7)
    assert found.history[-1]["dev/wer"] == 3
    assert found.all("exit")[0].exit_code == 0
    (model,) = [artifact for artifact in found.all("artifact") if artifact.type == "model"]
    assert [entry.path for entry in model.manifest.contents] == ["model.json"]


def test_wandb_gets_the_errors_and_their_audio(logged, toy_corpus):
    found = WandbRun.read(logged)
    (worst,) = found.table("worst_utterances")
    assert (worst["marked"], worst["hypothesis"]) == ("GO [TO → TWO] THE END [→ NOW]", "GO TWO THE END NOW")
    assert [list(row.values()) for row in found.table("confusions")] == [
        ["dev", "substitution", "TO", "TWO", 1],
        ["dev", "insertion", "", "NOW", 1],
    ]
    entries = [entry for artifact in found.all("artifact") for entry in artifact.manifest.contents]
    (clip,) = [entry.local_path for entry in entries if entry.path.endswith(".wav")]
    (source,) = toy_corpus.rglob(f"{worst['utterance']}.flac")
    with open(clip, "rb") as file:
        assert soundfile.read(file)[0] == pytest.approx(soundfile.read(source)[0], abs=1e-3)
    assert events_in(logged)[f"dev/{worst['utterance']}"][0][1].audio.sample_rate == 8000


def test_networks_and_namesakes_keep_their_own_curves(logged):
    found = WandbRun.read(logged)
    axes = {metric.name: metric.step_metric for metric in found.all("metric")}
    metrics = csv_rows(logged / "csv/metrics.csv")
    expected = {
        "first/trainer/count": [(0, 10), (1, 11)],
        "second/trainer/count": [(0, 20), (1, 21)],
        "gmm/likelihood": [(1, 1), (2, 1.5)],
        "gmm_2/likelihood": [(1, 2), (2, 2.5)],
    }
    for name, points in expected.items():
        assert [(row[axes[name]], row[name]) for row in found.history if name in row] == points
        assert points_in(logged, name) == points
        if "trainer" in name:
            assert [(int(row["step"]), float(row[name])) for row in metrics if row[name]] == points
    assert (found.config["first/offset"], found.config["second/offset"]) == (10, 20)
    assert csv_rows(logged / "csv/curves.csv")[-1] == {
        "step": "gmm_2",
        "iteration": "2",
        "curve": "likelihood",
        "value": "2.5",
    }
    assert points_in(logged, "from_callback") == [(0, 7)]


def test_tensorboard_gets_hparams(logged):
    ((_, value),) = events_in(logged)["_hparams_/session_start_info"]
    hparams = parse_session_start_info_plugin_data(value.metadata.plugin_data.content).hparams
    assert (hparams["model.kind"].string_value, hparams["model.realign"].string_value) == ("gmm", "[6, 13]")
    assert points_in(logged, "dev/wer") == [(0, 3)]


@pytest.mark.parametrize(
    ("error", "reason"),
    [(TandemError("data has no nope"), "data has no nope"), (ZeroDivisionError("in EM"), "ZeroDivisionError: in EM")],
)
def test_a_failure_leaves_its_reason_in_every_dashboard(tmp_path, error, reason):
    job = compose_job("system=mono", "logger=[wandb,tensorboard,csv]")
    with pytest.raises(type(error)), open_dashboard(job, CONFIG, tmp_path):
        raise error
    found = WandbRun.read(tmp_path)
    assert (found.summary["failure"], found.all("exit")[0].exit_code) == (reason, 1)
    assert reason.encode() in events_in(tmp_path)["failure/text_summary"][0][1].tensor.string_val[0]
    assert {"key": "failure", "value": reason} in csv_rows(tmp_path / "csv/run.csv")


def end_wandbs_process():
    """As Slurm does, when it signals all the processes of a job."""
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            pid, name, state, parent, *_ = status.read_text().split()
            if (name, parent) == ("(wandb-core)", str(os.getpid())) and state != "Z":
                os.kill(int(pid), signal.SIGTERM)
                while status.read_text().split()[2] != "Z":
                    time.sleep(0.02)


@pytest.mark.skipif(not Path("/proc").exists(), reason="finds wandb's process in /proc")
def test_a_job_outlives_wandbs_process_and_the_next_gets_a_new_one(tmp_path, caplog):
    job = compose_job("system=mono", "logger=[wandb,csv]")
    with open_dashboard(job, CONFIG, tmp_path) as dashboards:
        end_wandbs_process()
        for iteration in range(1, 4):
            dashboards.curve("mono", iteration, {"likelihood": 1.0})
            time.sleep(0.05)
    assert caplog.text.count("wandb's background process has ended") == 1
    assert len(csv_rows(tmp_path / "csv/curves.csv")) == 3

    (tmp_path / "next").mkdir()
    with open_dashboard(job, CONFIG, tmp_path / "next") as dashboards:
        dashboards.curve("mono", 1, {"likelihood": 2.0})
    assert WandbRun.read(tmp_path / "next").all("exit")[0].exit_code == 0


def test_a_requeued_job_logs_no_point_twice_and_loses_none(tmp_path):
    job = compose_job("system=mono", "logger=[tensorboard,csv]")

    def attempt(iterations, steps, config=CONFIG):
        with suppress(KeyboardInterrupt), open_dashboard(job, config, tmp_path) as dashboards:
            for iteration in iterations:
                dashboards.curve("gmm", iteration, {"likelihood": iteration})
            for logger in trainer_loggers("net"):
                for step in steps:
                    logger.log_metrics({"loss": steps[0]}, step)
            raise KeyboardInterrupt

    attempt([1, 2], [0, 1, 2, 3])
    with open(next(tmp_path.glob("tensorboard/events.*")), "ab") as file:
        file.write(b"\x40" + bytes(20))  # a record that a kill cut short
    attempt([1, 2, 3], [2, 3, 4])
    assert points_in(tmp_path, "gmm/likelihood") == [(1, 1), (2, 2), (3, 3)]
    assert points_in(tmp_path, "net/trainer/loss") == [(0, 0), (1, 0), (2, 2), (3, 2), (4, 2)]
    assert {len(points) for tag, points in events_in(tmp_path).items() if not tag.startswith(("gmm", "net"))} == {1}
    assert [len(csv_rows(tmp_path / "csv" / name)) for name in ("metrics.1.csv", "metrics.csv")] == [4, 3]
    attempt([1], [], config={"another": "configuration"})
    assert "net/trainer/loss" not in events_in(tmp_path)


def test_any_lightning_logger_is_told_everything_once(tmp_path, monkeypatch):
    monkeypatch.setattr("made_runs.Recorder", Recorder, raising=False)
    job = compose_job("system=mono", "logger=csv", "+logger.mine={_target_:made_runs.Recorder,level:2}")
    results = write_run(tmp_path, 3)
    with open_dashboard(job, CONFIG, tmp_path) as dashboards:
        dashboards.curve("gmm", 1, {"likelihood": -3.0})
        fit("net", 10)
        dashboards.results(results)
    calls = dashboards.opened[1].logger.calls
    assert calls[:3] == [
        ("made", str(tmp_path / "mine"), 2),
        ("hyperparams", {"model": CONFIG["model"], "command": COMMAND}),
        ("metrics", {"gmm/likelihood": -3.0}, 1),
    ]
    assert ("metrics", {"net/trainer/count": 11.0, "net/trainer/epoch": 0}, 1) in calls
    assert calls[-3][1]["test/wer"] == 3
    assert [call for call in calls if call[0] == "finalize"] == [calls[-1]] == [("finalize", "success")]


def test_without_a_dashboard_callbacks_still_find_a_logger():
    fit("net", 0, pl.callbacks.LearningRateMonitor())
    assert [type(logger).__name__ for logger in trainer_loggers("net")] == ["DummyLogger"]


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"mine": {"_target_": "nowhere.Logger"}}, r"logger\.mine\._target_: nowhere\.Logger does not import"),
        ({"wandb": {"project": "x"}}, "logger.wandb has no _target_"),
        ({"csv": {"_target_": "lightning.pytorch.loggers.csv_logs.CSVLogger", "nme": "x"}}, "Did you mean name"),
        ({"w": {"_target_": "pytorch_lightning.loggers.WandbLogger", "note": "x"}}, "Did you mean notes"),
    ],
)
def test_a_wrong_logger_is_refused_when_the_job_is_read(node, message):
    with pytest.raises(TandemError, match=message):
        LoggerSettings(**node)


def test_a_config_file_may_name_a_kind_or_hold_one_bare_logger():
    assert Wandb(project="thesis").chosen()[0].arguments == {"project": "thesis"}
    assert [kind().chosen()[0].name for kind in (TensorBoard, CsvLog)] == ["tensorboard", "csv"]
    bare = LoggerSettings(_target_="pytorch_lightning.loggers.CSVLogger", prefix="a")
    assert bare.chosen()[0].arguments == {"prefix": "a"}
    assert bare.replace(examples=1).chosen() == bare.chosen()
