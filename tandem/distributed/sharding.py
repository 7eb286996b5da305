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
LONGEST_CAUSE = 200  # characters of the underlying error that a message quotes


class RankLost(TandemError):
    """Another rank has died, failed or timed out."""

    def __init__(self, cause: object) -> None:
        first_line = str(cause).partition("\n")[0]
        first_line = first_line[:LONGEST_CAUSE]
        super().__init__(
            f"Another process of this job has died or stopped answering ({first_line}). "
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
        buffer = io.BytesIO()
        torch.save(value, buffer)
        parts: list[Any] = [None] * self.world_size
        try:
            dist.all_gather_object(parts, buffer.getvalue())
        except RuntimeError as error:
            raise RankLost(error) from None
        devices = {f"cuda:{index}": self.device for index in range(self.local_world_size)}
        return [torch.load(io.BytesIO(part), devices, weights_only=False) for part in parts]


_group = ProcessGroup()


def current_group() -> ProcessGroup:
    """The group that ``running_on`` has set, or else this process alone."""
    return _group


@contextmanager
def running_on(group: ProcessGroup) -> Iterator[None]:
    """Shard work over ``group`` meanwhile. All its ranks must make the same sharded calls in the same order."""
    global _group
    before = _group
    _group = group
    try:
        yield
    finally:
        _group = before


def sharded_map(function: Callable[[Item], Result], items: Sequence[Item], label: str) -> Iterator[Result]:
    """Yield ``function(item)`` for all items in order, on every rank.

    Args:
        function: Runs on several threads. Its results must be such that ``torch.save`` can write them.
        items: The same on every rank. Each rank computes every ``world_size``-th.
        label: Of the progress bar.
    """
    group = _group
    local_results = thread_map(function, items[group.rank :: group.world_size], label)
    if group.world_size == 1:
        yield from local_results
        return
    round_size = ROUND * group.world_size
    for start in range(0, len(items), round_size):
        by_rank = group.gather(list(islice(local_results, ROUND)))
        for index in range(min(round_size, len(items) - start)):
            position, rank = divmod(index, group.world_size)
            yield by_rank[rank][position]


def sharded_total(function: Callable[[Item], Summable], items: Sequence[Item], label: str) -> Summable:
    """As ``sharded_map``, but return the results' sum. Ranks exchange only their own sums, and may have no items."""
    local_items = items[_group.rank :: _group.world_size]
    local_sum = total(thread_map(function, local_items, label)) if len(local_items) else None
    rank_sums = _group.gather(local_sum) if _group.world_size > 1 else [local_sum]
    return total(rank_sum for rank_sum in rank_sums if rank_sum is not None)
