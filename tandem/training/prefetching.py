"""Loading batches for a GPU."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from lightning_utilities.core.apply_func import apply_to_collection
from torch import Tensor
from torch.utils.data import DataLoader


class PrefetchingLoader(DataLoader):
    """Gathers the next batch on a thread while this one is used, and pins it, so that its copy need not be waited for.

    A batch is one gather from a memory map. Worker processes would take longer to hand it over than to make it.
    """

    def __iter__(self) -> Any:
        return _prefetched(super().__iter__())  # which draws the epoch's seed now, as a plain loader does


def _prefetched(batches: Iterator[Any]) -> Iterator[Any]:
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield apply_to_collection(batch, Tensor, Tensor.pin_memory)  # here: a new thread would pin for GPU 0
