"""Work that is shared among the processes of a distributed job. With one process it is ``thread_map``."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import torch
import torch.distributed as dist

from tandem.errors import TandemError
from tandem.parallel import Item, Result, thread_map
from tandem.statistics import Summable, total

ROUND = 32  # results that each rank makes between two exchanges


class RankLost(TandemError):
    def __init__(self, cause: object) -> None:
        super().__init__(
            f"Another process of this job has died or stopped answering ({str(cause).splitlines()[0][:200]}). "
            "Its own output says why. The same command continues from the last finished iteration."
        )


@dataclass(frozen=True)
class Team:
    """This process's place among ``size`` ranks, of which each node has ``per_node``."""

    rank: int = 0
    size: int = 1
    per_node: int = 1
    device: str = "cpu"

    def gather(self, value: Any) -> list[Any]:
        """Every rank's ``value``, in order of rank, with tensors that were on a GPU on this rank's device."""
        torch.save(value, buffer := io.BytesIO())
        parts: list[Any] = [None] * self.size
        try:
            dist.all_gather_object(parts, buffer.getvalue())
        except RuntimeError as error:
            raise RankLost(error) from None
        devices = {f"cuda:{index}": self.device for index in range(self.per_node)}
        return [torch.load(io.BytesIO(part), devices, weights_only=False) for part in parts]


_team = Team()


def current_team() -> Team:
    return _team


@contextmanager
def working_as(team: Team) -> Iterator[None]:
    """Inside, all ranks of ``team`` must make the same sharded calls in the same order."""
    global _team
    before, _team = _team, team
    try:
        yield
    finally:
        _team = before


def sharded_map(function: Callable[[Item], Result], items: Sequence[Item], label: str) -> Iterator[Result]:
    """Yield all results in order, on every rank. Each rank computes every ``size``-th item."""
    team = _team
    own = thread_map(function, items[team.rank :: team.size], label)
    if team.size == 1:
        yield from own
        return
    for start in range(0, len(items), ROUND * team.size):
        parts = team.gather(list(islice(own, ROUND)))
        for index in range(min(ROUND * team.size, len(items) - start)):
            yield parts[index % team.size][index // team.size]


def sharded_total(function: Callable[[Item], Summable], items: Sequence[Item], label: str) -> Summable:
    """The sum of all results, on every rank. Ranks exchange only their own sums, and may have no items."""
    own = items[_team.rank :: _team.size]
    mine = total(thread_map(function, own, label)) if len(own) else None
    return total(part for part in (_team.gather(mine) if _team.size > 1 else [mine]) if part is not None)
