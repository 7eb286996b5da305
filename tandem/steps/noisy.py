"""Noise conditions: the sets that ``data.noise`` gives any corpus."""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field, NonNegativeInt

from tandem.errors import TandemError, some
from tandem.steps.base import FilePath, Runner, Settings
from tandem.steps.roles import Data, DerivedData

if TYPE_CHECKING:
    from lhotse.cut import Cut

Snrs = tuple[float | Literal["clean"], ...]


class Conditions(Settings):
    """SNRs in decibels. An empty list leaves its set out."""

    training: Literal["multi", "clean"] = "multi"
    train_snrs: Snrs = Field(default=("clean", 20.0, 15.0, 10.0, 5.0), min_length=1)
    snrs: Snrs = Field(default=(20.0, 15.0, 10.0, 5.0, 0.0), min_length=1)
    """Of ``dev`` and ``test``."""
    low_snrs: Snrs = (-5.0,)
    unseen_snrs: Snrs = (20.0, 15.0, 10.0, 5.0, 0.0)
    matched_snrs: Snrs = ()
    """Of ``dev_matched``, which has the training clips. It shows how much a system has learnt those by heart."""
    seed: NonNegativeInt = 0

    def mixed(self, clean: dict[str, Data], noise: Path) -> dict[str, Data]:
        """Test sets hold every utterance in every condition; training and dev utterances get one condition each."""
        from tandem.data.noise import list_noise

        clips = list_noise(noise)
        seen = sorted(clips["train"])
        unseen = sorted(set(clips["test"]) - set(seen))
        plans = {
            "train": ("train", seen, self.train_snrs),
            "dev": ("dev", seen, self.snrs),
            "dev_matched": ("train", seen, self.matched_snrs),
            "test": ("test", seen, self.snrs),
            "test_clean": ("test", seen, ("clean",)),
            "test_low": ("test", seen, self.low_snrs),
            "test_unseen": ("test", unseen, self.unseen_snrs),
        }
        return {"train_clean": clean["train"]} | {
            name: Noisy(
                data=clean[name.split("_")[0]], noise=noise, part=part, kinds=tuple(kinds), snrs=snrs, seed=self.seed
            )
            for name, (part, kinds, snrs) in plans.items()
            if kinds and snrs
        }


class Noisy(DerivedData):
    """``data`` in the ``kinds`` of noise that the folder ``noise`` holds for a ``part`` of a corpus."""

    kind: ClassVar[str] = "noisy"
    noise: FilePath
    part: str = Field(pattern="^(train|dev|test)$")
    kinds: tuple[str, ...] = Field(min_length=1)
    snrs: Snrs = Field(min_length=1)
    seed: NonNegativeInt = 0

    locations: ClassVar[frozenset[str]] = frozenset({"noise"})
    seeded: ClassVar[bool] = False

    def fingerprint(self, runner: Runner) -> Any:
        return {
            kind: [runner.store.content(paths), [path.name for path in paths]] for kind, paths in self._clips().items()
        }

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        from tandem.data.cuts import seed_for
        from tandem.data.noise import Noise, activity_db, labelled
        from tandem.runtime.threads import thread_map

        noises = [Noise(kind, paths) for kind, paths in self._clips().items()]
        conditions = [(noise, snr) for noise in noises for snr in dict.fromkeys(self.snrs)]
        distinct = [(noise, snr) for noise, snr in conditions if snr != "clean" or noise is noises[0]]
        cuts = sorted(runner.get(self.data).cuts(), key=lambda cut: seed_for(self.seed, cut.id))
        return [
            labelled(cut) if isinstance(snr, str) else noise.mix(cut, activity, snr, self.seed)
            for index, (cut, activity) in enumerate(zip(cuts, thread_map(activity_db, cuts, "measure speech")))
            for noise, snr in (distinct if self.part == "test" else [conditions[index % len(conditions)]])
        ]

    def _clips(self) -> dict[str, list[Path]]:
        from tandem.data.noise import list_noise

        clips = list_noise(self.noise)[self.part]
        if missing := set(self.kinds) - set(clips):
            raise TandemError(
                f"{self.noise}: has no {some(sorted(missing))} for {self.part}. Choose from {list(clips)}."
            )
        return {kind: clips[kind] for kind in self.kinds}


class InConditions(DerivedData):
    """The utterances of ``data`` at one of the ``snrs``."""

    kind: ClassVar[str] = "in_conditions"
    snrs: Snrs

    @property
    def name(self) -> str:
        return self.data.name

    def chosen(self, runner: Runner) -> list[bool]:
        wanted = [snr if isinstance(snr, str) else f"{snr:g}" for snr in self.snrs]
        return [utterance.condition.get("snr") in wanted for utterance in runner.get(self.data).utterances]

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        if not any(chosen := self.chosen(runner)):
            raise TandemError(f"The set {self.name} has no utterances at {self.snrs} dB. Check data.conditions.")
        return list(compress(runner.get(self.data).cuts(), chosen))
