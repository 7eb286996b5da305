"""What a run reports to a dashboard, and the dashboards that write local files."""

import json
from pathlib import Path
from typing import Any

from tandem.evaluation.tables import Table


class Dashboard:
    """This base logs nothing."""

    def curve(self, name: str, iteration: int, values: dict[str, float]) -> None:
        """One point of a step's curves."""

    def summary(self, values: dict[str, float], tables: dict[str, Table]) -> None:
        """What the run ended with."""

    def close(self, failed: bool) -> None:
        """Called whatever happens."""

    def results(self, results: dict[str, Any]) -> None:
        values = {key: results[key] for key in ("lm_weight", "insertion_penalty", "states", "parameters")}
        conditions = []
        for name, scores in results["sets"].items():
            values.update({f"{name}/{key}": value for key, value in scores.items() if isinstance(value, int | float)})
            for own in scores["conditions"] or [{"condition": {}, **scores}]:
                label = ", ".join(f"{key}={value}" for key, value in own["condition"].items())
                conditions.append([name, label, own["wer"], own["errors"], own["words"]])
        tables = {
            "conditions": Table(["set", "condition", "wer", "errors", "words"], conditions),
            "steps": Table(["step", "seconds"], [[step["name"], step["seconds"]] for step in results["steps"]]),
        }
        self.summary(values | {"seconds": sum(step["seconds"] for step in results["steps"])}, tables)


class CsvDashboard(Dashboard):
    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.curves = Table(["step", "iteration", "curve", "value"], [])

    def curve(self, name: str, iteration: int, values: dict[str, float]) -> None:
        self.curves.rows.extend([name, iteration, key, value] for key, value in values.items())
        self._write("curves", self.curves)

    def summary(self, values: dict[str, float], tables: dict[str, Table]) -> None:
        for name, table in {**tables, "summary": Table(["key", "value"], list(map(list, values.items())))}.items():
            self._write(name, table)

    def _write(self, name: str, table: Table) -> None:
        (self.folder / f"{name}.csv").write_bytes(table.csv().encode())


class TensorBoardDashboard(Dashboard):
    def __init__(self, folder: Path, config: dict[Any, Any]) -> None:
        from torch.utils.tensorboard import SummaryWriter

        self.writer = SummaryWriter(str(folder), flush_secs=10)
        self.writer.add_text("config", "    " + json.dumps(config, indent=1).replace("\n", "\n    "))

    def curve(self, name: str, iteration: int, values: dict[str, float]) -> None:
        for key, value in values.items():
            self.writer.add_scalar(f"{name}/{key}", value, iteration)

    def summary(self, values: dict[str, float], tables: dict[str, Table]) -> None:
        for key, value in values.items():
            self.writer.add_scalar(key, value)
        for name, table in tables.items():
            self.writer.add_text(name, table.markdown())

    def close(self, failed: bool) -> None:
        self.writer.close()
