"""The Lightning checkpoints of a run's networks, in its folder."""

import logging
import shutil
from pathlib import Path

from tandem.pipeline.runner import StoreRunner
from tandem.steps.trained_network import CHECKPOINT_FILE

log = logging.getLogger(__name__)


def copy_checkpoints(runner: StoreRunner, folder: Path) -> None:
    """Copy the checkpoint of each network that the run rests on to ``checkpoints/NAME.ckpt`` in ``folder``."""
    stored = {key: runner.store.root / key / CHECKPOINT_FILE for key in runner.records}
    names: set[str] = set()
    for key, path in stored.items():
        if path.is_file():
            name = runner.records[key]["name"]
            name = key if name in names else name
            names.add(name)
            (folder / "checkpoints").mkdir(exist_ok=True)
            shutil.copyfile(path, folder / "checkpoints" / f"{name}.ckpt")
