"""The TensorBoard dashboard."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from tensorboard.plugins.hparams.summary_v2 import hparams_pb

from tandem.config.loggers import LoggerChoice
from tandem.dashboards.contents import Outcome, Setup, printable
from tandem.dashboards.dashboard import Dashboard
from tandem.dashboards.event_files import EarlierEvents

PLACES = ("save_dir", "name", "version", "sub_dir")  # the arguments that move the logger's folder
WRITTEN_ANEW = ("_hparams_/", "config/", "command/", "failure/")  # the starts of tags


class TensorBoardDashboard(Dashboard):
    """Adds HParams, texts and audio. A job that goes on in its folder replaces the points that it logs again."""

    logger: Any

    def __init__(self, choice: LoggerChoice, setup: Setup) -> None:
        super().__init__(choice, setup)
        self._earlier: EarlierEvents | None = None

    def arguments(self) -> dict[str, Any]:
        arguments = {"flush_secs": 10, "default_hp_metric": False, **super().arguments()}
        if not any(self.choice.arguments.get(key) for key in PLACES):
            arguments |= {"name": "", "version": ""}
        return arguments

    def start(self) -> None:
        config = _as_code(json.dumps(self.setup.config, indent=1, default=str))
        folder = Path(self.logger.log_dir)
        if folder.resolve().is_relative_to(self.setup.folder.resolve()):  # elsewhere, the files may be other runs'
            self._earlier = EarlierEvents(folder)
            goes_on = self._earlier.contain(config)
            self._earlier.remove(lambda tag, step: not goes_on or tag.startswith(WRITTEN_ANEW))
        self.logger.experiment.add_text("config", config)
        self.logger.experiment.add_text("command", _as_code(self.setup.command))
        # Lightning's `log_hyperparams` needs the final metrics at once, and the first run's would fix the columns.
        self.logger.hparams.update(self.setup.hyperparameters)
        self.logger.experiment.file_writer.add_summary(hparams_pb(dict(_flat(self.setup.hyperparameters))))
        self.logger.save()

    def curve(self, name: str, iteration: int, values: Mapping[str, float]) -> None:
        self._make_way_for((f"{name}/{key}" for key in values), iteration)
        super().curve(name, iteration, values)

    def trainer_metrics(self, prefix: str, metrics: Mapping[str, Any], step: int | None) -> None:
        self._make_way_for((f"{prefix}/{key}" for key in metrics), step or 0)
        super().trainer_metrics(prefix, metrics, step)

    def summary(self, outcome: Outcome) -> None:
        self._make_way_for(outcome.values, 0)
        self.logger.log_metrics(outcome.values)
        texts = {name: table.markdown() for name, table in outcome.tables.items()}
        texts["model_path"] = _as_code(printable(outcome.model))
        sounds = {
            f"{example.set}/{example.scored.id}": sound for example, sound in zip(outcome.examples, outcome.sounds)
        }
        if self._earlier:
            self._earlier.make_way_for([*(f"{name}/text_summary" for name in texts), *sounds], 0)
        for name, text in texts.items():
            self.logger.experiment.add_text(name, text)
        for tag, sound in sounds.items():
            self.logger.experiment.add_audio(tag, sound.samples.clip(-1, 1), sample_rate=sound.sample_rate)

    def failure(self, reason: str) -> None:
        self.logger.experiment.add_text("failure", _as_code(reason))

    def _make_way_for(self, metrics: Iterable[str], step: int) -> None:
        if self._earlier:
            prefix = self.choice.arguments.get("prefix")
            self._earlier.make_way_for((f"{prefix}-{name}" if prefix else name for name in metrics), step)


def _as_code(text: str) -> str:
    """TensorBoard reads text as Markdown."""
    return textwrap.indent(text, "    ")


def _flat(node: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, bool | int | float | str]]:
    """Each value under its dotted key, as one of the types that HParams has."""
    for key, value in node.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value if isinstance(value, int | float | str) else json.dumps(value, default=str)
