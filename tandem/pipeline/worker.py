"""What every rank but rank 0 does. The first rank of a node starts the others as this program."""

import json
import logging
import os
import sys
import threading
from pathlib import Path

import torch

from tandem.distributed.environment import ClusterEnvironment
from tandem.distributed.rendezvous import Broadcasts, rendezvous
from tandem.distributed.sharding import RankLost, running_on
from tandem.errors import TandemError
from tandem.pipeline.runner import StoreRunner
from tandem.runtime.allocator import keep_freed_memory
from tandem.runtime.device_memory import DEVICE_MEMORY
from tandem.search.engine_choice import choose_engine
from tandem.steps.base import Step
from tandem.store.store import Record, Store


class Worker(StoreRunner):
    """Joins the steps that rank 0 broadcasts, and waits for the entries that it makes alone."""

    broadcasts: Broadcasts

    def serve(self, until: Step | None = None) -> None:
        """Assist in each step that is broadcast: to the end of the job, or until the store has the step ``until``."""
        key = until and self.key(until)
        for step in self.broadcasts.receive(lambda: key and self.store.record(key)):
            with self._stepping(step), running_on(self.broadcasts.group):
                step.assist(self)

    def _ensure(self, step: Step) -> Record | None:
        self.serve(step)
        return self.store.record(self.key(step))


def serve_job(environment: ClusterEnvironment) -> None:
    """Join the job of ``environment``, and take part in its steps until rank 0 has finished."""
    logging.getLogger("tandem").setLevel(logging.ERROR)  # the first rank has the same to say
    with rendezvous(environment) as broadcasts:
        for store, engine_name, batch_size, precision, device_memory, training in broadcasts.receive():
            if not Path(store, "locks").is_dir():
                raise TandemError(f"{store}: this node does not see the store. Put it on a shared file system.")
            device = torch.device(broadcasts.group.device)
            DEVICE_MEMORY.limit(device_memory)
            engine = choose_engine(engine_name, device, batch_size)
            Worker(Store(store), device, engine, precision, broadcasts=broadcasts, training=training).serve()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    keep_freed_memory()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    environment = ClusterEnvironment(**json.loads(sys.argv[1]))
    try:
        serve_job(environment)
    except (RankLost, KeyboardInterrupt):
        sys.exit(1)
    except (TandemError, OSError) as error:
        sys.exit(f"tandem, rank {environment.global_rank}: {error}")
