"""Ordered work on a pool of threads, with a progress bar."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import torch
from tqdm import tqdm

from tandem.runtime.activity import tracking

Item = TypeVar("Item")
Result = TypeVar("Result")
GOLDEN_RATIO = (1 + 5**0.5) / 2
PENDING_PER_WORKER = 3  # items that are submitted ahead, which bounds the results that wait in memory


def thread_map(function: Callable[[Item], Result], items: Sequence[Item], label: str) -> Iterator[Result]:
    """Yield ``function(item)`` in order, on as many threads as torch may use.

    Each worker runs torch on one thread, so results do not depend on the number of workers. Only a few
    results wait at any time. The bar shows on terminals, for work that takes more than a second.
    """
    results = _ordered(function, items, torch.get_num_threads())
    with tracking(label, len(items)) as activity:
        for result in tqdm(results, desc=label, total=len(items), delay=1, leave=False, disable=None):
            activity.advance(activity.done + 1)
            yield result


def _ordered(function: Callable[[Item], Result], items: Sequence[Item], workers: int) -> Iterator[Result]:
    if workers == 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(1,))
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > PENDING_PER_WORKER * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(workers)


def batched(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    """Consecutive slices of ``size`` items, of which the last may be shorter."""
    return [items[start : start + size] for start in range(0, len(items), size)]


def spread_out(count: int) -> list[int]:
    """The numbers below ``count``, in an order whose every beginning is spread evenly over them."""
    return sorted(range(count), key=lambda index: index * GOLDEN_RATIO % 1)


class Lazy(Sequence[Result]):
    """The sequence of ``item(index)`` for each of ``indices``, computed on each access."""

    def __init__(self, item: Callable[[int], Result], indices: range) -> None:
        self._item = item
        self._indices = indices

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: Any) -> Any:
        return self._item(self._indices[index])
