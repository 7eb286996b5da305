"""Choosing and altering utterances."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from tandem.errors import TandemError
from tandem.steps.base import Fraction, Runner, Step
from tandem.steps.corpora import Corpus
from tandem.steps.dataset import Dataset
from tandem.steps.roles import Data, DerivedData

if TYPE_CHECKING:
    from lhotse.cut import Cut


class Split(Data):
    """One set of a corpus by name, with any noise and ``train_minutes`` applied.

    It stands for the step that makes that set, and has the same key.

    Args:
        corpus: The corpus that holds the set.
        set: The set's name, such as ``train``, ``dev`` or ``test_unseen``.
        held_out: Marks dev data as training sees it, for choosing an epoch or an iteration: speaker adaptation reads
            its transcripts, and does not decode it.
    """

    kind: ClassVar[str] = "split"
    corpus: Corpus
    set: str
    held_out: bool = False

    @property
    def name(self) -> str:
        return self.set

    def stands_for(self, runner: Runner) -> Step:
        sets = self.corpus.sets(runner)
        if self.set not in sets:
            raise TandemError(f"data={self.corpus.kind} has no set '{self.set}'. Choose from {', '.join(sets)}.")
        return HeldOut(data=sets[self.set]) if self.held_out else sets[self.set]


class HeldOut(DerivedData):
    """The same utterances, but adapted to by their transcripts, so that no training depends on the language model.

    No error rate is ever measured on it.
    """

    kind: ClassVar[str] = "held_out"

    @property
    def name(self) -> str:
        return self.data.name

    def identity(self, runner: Runner) -> str:
        return runner.identity(self.data)

    def needs_first_pass(self, runner: Runner) -> bool:
        return False

    def write(self, runner: Runner, folder: Path) -> None:
        runner.get(self.data)

    def read(self, runner: Runner, folder: Path) -> Dataset:
        return runner.get(self.data)


class Subset(DerivedData):
    """Some of the utterances of a set: the shortest, or a fixed random choice.

    Their frames and speaker statistics are those of the whole set.

    Args:
        fraction: The fraction of the utterances to keep.
        limit: The most utterances to keep.
        minutes: About the most speech to keep.
        choose: Which utterances are kept.
    """

    kind: ClassVar[str] = "subset"
    fraction: Fraction = 1.0
    limit: PositiveInt | None = None
    minutes: PositiveFloat | None = None
    choose: Literal["random", "shortest"] = "random"

    added: ClassVar[frozenset[str]] = frozenset({"minutes"})

    def stands_for(self, runner: Runner) -> Step:
        if self.fraction < 1 or self.limit is not None:
            return self
        if self.minutes is None:
            return self.data
        seconds = [utterance.seconds for utterance in runner.get(self.data).utterances]
        return self.data if sum(seconds) - max(seconds) < 60 * self.minutes else self

    @property
    def superset(self) -> Data:
        return self.data

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        from tandem.corpora.cuts import seed_for

        cuts = runner.get(self.data).cuts()
        cuts.sort(key=lambda cut: (cut.duration if self.choose == "shortest" else 0, seed_for(cut.id)))
        count = max(round(self.fraction * len(cuts)), 1)
        if self.minutes is not None:
            starts = accumulate((cut.duration for cut in cuts), initial=0.0)
            count = min(count, bisect_left(list(starts), 60 * self.minutes))
        return cuts[:count][: self.limit]

    def read(self, runner: Runner, folder: Path) -> Dataset:
        return Dataset(folder, superset=runner.get(self.data), cut_silence=self.cuts_silence(runner))


class SpeedPerturbed(DerivedData):
    """A copy of the data at each of several speeds. Each copy's speakers count as new ones.

    Args:
        speeds: The speed factors, such as ``[0.9, 1.0, 1.1]``. 1 is the original audio.
    """

    kind: ClassVar[str] = "speed"
    speeds: tuple[PositiveFloat, ...] = Field(min_length=1)

    def stands_for(self, runner: Runner) -> Step:
        return self.data if set(self.speeds) == {1} else self

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        from lhotse.utils import fastcopy

        copies = []
        for cut in runner.get(self.data).cuts():
            for speed in dict.fromkeys(self.speeds):
                copies.append(cut if speed == 1 else cut.perturb_speed(speed))
                if speed != 1 and (speaker := cut.supervisions[0].speaker):
                    copies[-1] = copies[-1].map_supervisions(partial(fastcopy, speaker=f"{speaker}_sp{speed}"))
        return copies
