"""Dealing the batches of any Lhotse sampler to the ranks."""

import inspect
import math
import warnings
from collections.abc import Iterator, Mapping
from itertools import cycle, islice
from typing import Any, NamedTuple

from lhotse import CutSet
from torch.utils.data import Sampler

from tandem.corpora.cuts import seed_for
from tandem.errors import TandemError
from tandem.runtime.instantiate import TARGET, find_target, instantiate
from tandem.training.lhotse_samplers import allow_lhotse_samplers

SETTING = "net.loader.sampler"
SEED_SPACING = 1000  # Lhotse adds the epoch to a sampler's seed


class CutBatch(NamedTuple):
    """The ``ids`` of a batch's cuts, and the ``seed`` of its augmentation."""

    ids: list[str]
    seed: int


class CutBatches(Sampler):
    """Draws one rank's batches. As in Lhotse, the ranks take whole batches in turn, so a sampler's limits are a rank's.

    DDP hangs if one rank has more batches than another, and a schedule must know their number. So each rank has as many
    in every epoch as the first epoch gives it. Lhotse's count varies by a few, which are left out or repeated.

    Args:
        call: The sampler's class as ``_target_``, with its arguments after the cuts.
        cuts: The training utterances.
        seed: The batches and their seeds are a function of it and of the epoch.
        rank: The rank of this process.
        ranks: The world size.
    """

    def __init__(self, call: Mapping[str, Any], cuts: CutSet, seed: int, rank: int = 0, ranks: int = 1) -> None:
        allow_lhotse_samplers()
        self.seed = seed
        self.rank = rank
        self.ranks = ranks
        self.epoch = 0
        parameters = inspect.signature(find_target(SETTING, call[TARGET])).parameters
        ours = {"world_size": 1, "rank": 0, "seed": SEED_SPACING * (seed + call.get("seed", 0))}
        call = {**call, **{name: value for name, value in ours.items() if name in parameters}}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*eagerly read CutSet")  # the cuts are in memory in any case
            try:
                self.lhotse_sampler = instantiate(SETTING, call, cuts)
            except AssertionError as error:
                raise TandemError(f"{SETTING}: {call[TARGET]} cannot be made ({error}). Check its arguments.") from None
        self.count = math.ceil(len(self._draw()) / ranks)

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[CutBatch]:
        numbered = enumerate(cycle(self._draw()))
        for number, ids in islice(numbered, self.rank, self.count * self.ranks, self.ranks):
            yield CutBatch(ids, seed_for(self.seed, self.epoch, number))

    def _draw(self) -> list[list[str]]:
        """The ids in each batch of this epoch, for all ranks."""
        self.lhotse_sampler.set_epoch(self.epoch)
        batches = [[cut.id for cut in batch] for batch in self.lhotse_sampler]
        if not batches:
            raise TandemError(f"{SETTING}: gives no batch. Lower its max_duration, or set drop_last=false.")
        return batches
