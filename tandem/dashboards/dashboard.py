"""What a run reports to a dashboard, and the dashboards that write local files."""

import json
from pathlib import Path
from typing import Any

from tandem.reports.tables import Table


class Dashboard:
    """Receives a run's training curves and its results. This base logs nothing."""

    def curve(self, name: str, iteration: int, values: dict[str, float]) -> None:
        """Log the ``values`` that the step ``name`` has at an iteration or epoch."""

    def summary(self, values: dict[str, float], tables: dict[str, Table]) -> None:
        """What the run ended with."""

    def close(self, failed: bool) -> None:
        """Called whatever happens."""

    def results(self, results: dict[str, Any]) -> None:
        """Pass the content of ``results.json`` to ``summary``, as single values and as tables."""
        values = {key: results[key] for key in ("lm_weight", "insertion_penalty", "states", "parameters")}
        conditions = []
        for name, scores in results["sets"].items():
            values.update({f"{name}/{key}": value for key, value in scores.items() if isinstance(value, int | float)})
            for row in scores["conditions"] or [{"condition": {}, **scores}]:
                label = ", ".join(f"{key}={value}" for key, value in row["condition"].items())
                conditions.append([name, label, row["wer"], row["errors"], row["words"]])
        tables = {
            "conditions": Table(["set", "condition", "wer", "errors", "words"], conditions),
            "steps": Table(["step", "seconds"], [[step["name"], step["seconds"]] for step in results["steps"]]),
        }
        self.summary(values | {"seconds": sum(step["seconds"] for step in results["steps"])}, tables)


class CsvDashboard(Dashboard):
    """Writes the curves, the summary and each table as a CSV file in ``folder``."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.curves = Table(["step", "iteration", "curve", "value"], [])

    def curve(self, name: str, iteration: int, values: dict[str, float]) -> None:
        self.curves.rows.extend([name, iteration, key, value] for key, value in values.items())
        self._write("curves", self.curves)

    def summary(self, values: dict[str, float], tables: dict[str, Table]) -> None:
        summary = Table(["key", "value"], [[key, value] for key, value in values.items()])
        for name, table in {**tables, "summary": summary}.items():
            self._write(name, table)

    def _write(self, name: str, table: Table) -> None:
        (self.folder / f"{name}.csv").write_bytes(table.csv().encode())


class TensorBoardDashboard(Dashboard):
    """Writes TensorBoard's event files into ``folder``, with the run's ``config`` as text."""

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
