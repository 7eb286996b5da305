"""Work that is shared among the processes of a distributed job. With one process it is ``thread_map``."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import torch
import torch.distributed as dist

from tandem.distributed.statistics import Summable, total
from tandem.errors import TandemError
from tandem.runtime.threads import Item, Result, thread_map

ROUND = 32  # results that each rank makes between two exchanges


class RankLost(TandemError):
    def __init__(self, cause: object) -> None:
        super().__init__(
            f"Another process of this job has died or stopped answering ({str(cause).splitlines()[0][:200]}). "
            "Its own output says why. The same command continues from the last finished iteration."
        )


@dataclass(frozen=True)
class ProcessGroup:
    """This process's rank among ``world_size`` ranks, of which each node has ``local_world_size``."""

    rank: int = 0
    world_size: int = 1
    local_world_size: int = 1
    device: str = "cpu"

    def gather(self, value: Any) -> list[Any]:
        """Every rank's ``value``, in order of rank, with tensors that were on a GPU on this rank's device."""
        torch.save(value, buffer := io.BytesIO())
        parts: list[Any] = [None] * self.world_size
        try:
            dist.all_gather_object(parts, buffer.getvalue())
        except RuntimeError as error:
            raise RankLost(error) from None
        devices = {f"cuda:{index}": self.device for index in range(self.local_world_size)}
        return [torch.load(io.BytesIO(part), devices, weights_only=False) for part in parts]


_group = ProcessGroup()


def current_group() -> ProcessGroup:
    return _group


@contextmanager
def running_on(group: ProcessGroup) -> Iterator[None]:
    """Inside, all ranks of ``group`` must make the same sharded calls in the same order."""
    global _group
    before = _group
    _group = group
    try:
        yield
    finally:
        _group = before


def sharded_map(function: Callable[[Item], Result], items: Sequence[Item], label: str) -> Iterator[Result]:
    """Yield all results in order, on every rank. Each rank computes every ``world_size``-th item."""
    group = _group
    own = thread_map(function, items[group.rank :: group.world_size], label)
    if group.world_size == 1:
        yield from own
        return
    for start in range(0, len(items), ROUND * group.world_size):
        parts = group.gather(list(islice(own, ROUND)))
        for index in range(min(ROUND * group.world_size, len(items) - start)):
            yield parts[index % group.world_size][index // group.world_size]


def sharded_total(function: Callable[[Item], Summable], items: Sequence[Item], label: str) -> Summable:
    """The sum of all results, on every rank. Ranks exchange only their own sums, and may have no items."""
    own = items[_group.rank :: _group.world_size]
    mine = total(thread_map(function, own, label)) if len(own) else None
    return total(part for part in (_group.gather(mine) if _group.world_size > 1 else [mine]) if part is not None)
