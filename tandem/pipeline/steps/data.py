"""Choosing and altering utterances."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from tandem.errors import TandemError
from tandem.pipeline.runner import Runner
from tandem.pipeline.settings import Fraction, Step
from tandem.pipeline.steps.corpora import Corpus
from tandem.pipeline.steps.roles import Data, DerivedData

if TYPE_CHECKING:
    from lhotse.cut import Cut


class Split(Data):
    """One set of a corpus, by name. It stands for the step that makes that set, and has the same key."""

    kind: ClassVar[str] = "split"
    corpus: Corpus
    set: str

    @property
    def name(self) -> str:
        return self.set

    def stands_for(self, runner: Runner) -> Step:
        sets = self.corpus.sets(runner)
        if self.set not in sets:
            raise TandemError(f"data={self.corpus.kind} has no set '{self.set}'. Choose from {', '.join(sets)}.")
        return sets[self.set]


class Subset(DerivedData):
    """A ``fraction`` of the utterances, and at most ``limit``: the shortest, or a fixed random choice."""

    kind: ClassVar[str] = "subset"
    fraction: Fraction = 1.0
    limit: PositiveInt | None = None
    choose: Literal["random", "shortest"] = "random"

    def stands_for(self, runner: Runner) -> Step:
        return self.data if self.fraction == 1 and self.limit is None else self

    @property
    def superset(self) -> Data:
        return self.data

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        from tandem.data.cuts import seed_for

        cuts = runner.get(self.data).cuts()
        cuts.sort(key=lambda cut: (cut.duration if self.choose == "shortest" else 0, seed_for(cut.id)))
        return cuts[: max(round(self.fraction * len(cuts)), 1)][: self.limit]


class SpeedPerturbed(DerivedData):
    """A copy of the data at each of the ``speeds``. Each copy's speakers count as new ones."""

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
