"""Training on less speech than a corpus has: ``data.train_minutes``."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from pydantic import PositiveFloat

from tandem.steps.base import Runner, Step
from tandem.steps.roles import DerivedData

if TYPE_CHECKING:
    from lhotse.cut import Cut

log = logging.getLogger(__name__)


class Minutes(DerivedData):
    """A fixed random choice of utterances that lasts about ``minutes``.

    They are taken in one order, so a smaller choice lies within a larger one. Nothing of the other utterances is used,
    not even their speakers' means.

    Args:
        minutes: How many minutes of speech to take.
        at_most: Whether shorter data is expected, and serves as it is without a warning.
    """

    kind: ClassVar[str] = "minutes"
    minutes: PositiveFloat
    at_most: bool = False

    @property
    def name(self) -> str:
        return self.data.name

    def stands_for(self, runner: Runner) -> Step:
        seconds = [utterance.seconds for utterance in runner.get(self.data).utterances]
        return self.data if self.at_most and sum(seconds) - max(seconds) < 60 * self.minutes else self

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        from tandem.corpora.cuts import seed_for

        chosen = []
        seconds = 0.0
        for cut in sorted(runner.get(self.data).cuts(), key=lambda cut: seed_for(cut.id)):
            if seconds < 60 * self.minutes:
                chosen.append(cut)
                seconds += cut.duration
        if seconds < 60 * self.minutes:
            log.warning(
                f"data.train_minutes={self.minutes:g}, but {self.name} has only {seconds / 60:.1f}. All is used."
            )
        return chosen
