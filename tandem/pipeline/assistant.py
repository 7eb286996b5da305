"""What every rank but the first does. The first rank of a node starts the others as this program."""

import json
import logging
import os
import sys
import threading
from pathlib import Path

import torch

from tandem.allocator import keep_freed_memory
from tandem.errors import TandemError
from tandem.pipeline.crew import Crew, Place, assemble
from tandem.pipeline.runner import Runner
from tandem.pipeline.settings import Step
from tandem.pipeline.store import Record, Store
from tandem.ranks import RankLost, working_as
from tandem.search.engine import choose_engine


class Assistant(Runner):
    """Joins the steps that it is called to, and waits for the entries that the first rank makes alone."""

    crew: Crew

    def serve(self, until: Step | None = None) -> None:
        key = until and self.key(until)
        for step in self.crew.listen(lambda: key and self.store.record(key)):
            with self._stepping(step), working_as(self.crew.team):
                step.assist(self)

    def _ensure(self, step: Step) -> Record | None:
        self.serve(step)
        return self.store.record(self.key(step))


def assist(place: Place) -> None:
    """Serve one job."""
    logging.getLogger("tandem").setLevel(logging.ERROR)  # the first rank has the same to say
    with assemble(place) as crew:
        for store, engine, batch_size, precision in crew.listen():
            if not Path(store, "locks").is_dir():
                raise TandemError(f"{store}: this node does not see the store. Put it on a shared file system.")
            device = torch.device(crew.team.device)
            Assistant(Store(store), device, choose_engine(engine, device, batch_size), precision, crew=crew).serve()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    keep_freed_memory()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    own = Place(**json.loads(sys.argv[1]))
    try:
        assist(own)
    except (RankLost, KeyboardInterrupt):
        sys.exit(1)
    except (TandemError, OSError) as error:
        sys.exit(f"tandem, rank {own.rank}: {error}")
