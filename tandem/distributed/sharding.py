"""Work that is shared among the processes of a distributed job. With one process it is ``thread_map``.

Each rank computes a part of the results, and they go only where they are needed:

    sharded_total    statistics, which every rank's M step needs    by all-reduce
    sharded_map      what every rank goes on with, such as labels   to all ranks
    map_to_leader    what is only stored: frames and lattices       to rank 0, which alone writes
"""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from tandem.distributed.reduction import filled_in, outline_of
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
    """This process's rank among ``world_size`` ranks, of which each node has ``local_world_size``.

    ``gpus`` holds the GPU of each rank of a node, by its number, unless they are the first ones in order.
    """

    rank: int = 0
    world_size: int = 1
    local_world_size: int = 1
    device: str = "cpu"
    gpus: tuple[int, ...] = ()

    def gather(self, value: Any) -> list[Any]:
        """Every rank's ``value``, in order of rank, with tensors that were on a GPU on this rank's device."""
        parts: list[Any] = [None] * self.world_size
        with _exchange():
            dist.all_gather_object(parts, _serialised(value))
        return [self._deserialised(part) for part in parts]

    def gather_to_leader(self, value: Any) -> list[Any]:
        """As ``gather`` on rank 0. The other ranks only send, and get an empty list."""
        if self.rank > 0:
            with _exchange():
                dist.gather_object(_serialised(value), dst=0)
            return []
        parts: list[Any] = [None] * self.world_size
        with _exchange():
            dist.gather_object(None, parts, dst=0)
        return [value, *(self._deserialised(part) for part in parts[1:])]

    def all_reduce(self, tensor: Tensor) -> Tensor:
        """The sum of every rank's ``tensor``, on the device where this rank's lies."""
        summed = tensor.to(self.device, memory_format=torch.contiguous_format, copy=True)  # NCCL takes no CPU tensor
        with _exchange():
            dist.all_reduce(summed)
        return summed.to(tensor.device)

    def total(self, statistics: Summable | None) -> Summable:
        """The sum of every rank's ``statistics``, the same on all ranks. Some ranks may have None, but not all."""
        outlines = self.gather(outline_of(statistics))
        summed_outline = total(outline for outline in outlines if outline is not None)
        return filled_in(summed_outline, statistics, self.all_reduce, self.device)

    def _deserialised(self, content: bytes) -> Any:
        devices = {f"cuda:{index}": self.device for index in self.gpus or range(self.local_world_size)}
        return torch.load(io.BytesIO(content), devices, weights_only=False)


def _serialised(value: Any) -> bytes:
    buffer = io.BytesIO()
    torch.save(value, buffer)
    return buffer.getvalue()


@contextmanager
def _exchange() -> Iterator[None]:
    """Gloo and NCCL tell of a dead rank by a plain ``RuntimeError``."""
    try:
        yield
    except RuntimeError as error:
        raise RankLost(error) from None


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
        label: The name that the progress bar shows.
    """
    return _map_and_exchange(function, items, label, to_all=True)


def map_to_leader(function: Callable[[Item], Result], items: Sequence[Item], label: str) -> Iterator[Result]:
    """As ``sharded_map`` on rank 0. The other ranks get no results, but must run the iterator to its end."""
    return _map_and_exchange(function, items, label, to_all=False)


def _map_and_exchange(
    function: Callable[[Item], Result], items: Sequence[Item], label: str, to_all: bool
) -> Iterator[Result]:
    group = _group
    local_results = thread_map(function, items[group.rank :: group.world_size], label)
    if group.world_size == 1:
        yield from local_results
        return
    exchange = group.gather if to_all else group.gather_to_leader
    round_size = ROUND * group.world_size
    for start in range(0, len(items), round_size):
        by_rank = exchange(list(islice(local_results, ROUND)))
        if not by_rank:
            continue
        for index in range(min(round_size, len(items) - start)):
            position, rank = divmod(index, group.world_size)
            yield by_rank[rank][position]


def sharded_total(function: Callable[[Item], Summable], items: Sequence[Item], label: str) -> Summable:
    """As ``sharded_map``, but return the results' sum. Ranks exchange only their own sums, and may have no items."""
    group = _group
    if group.world_size == 1:
        return total(thread_map(function, items, label))
    local_items = items[group.rank :: group.world_size]
    return group.total(total(thread_map(function, local_items, label)) if len(local_items) else None)
