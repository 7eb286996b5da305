"""Speech with noise mixed in: the sets that ``data.noise`` gives any corpus, and noisy copies to train on."""

from collections.abc import Sequence
from itertools import compress, cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field, NonNegativeInt

from tandem.errors import TandemError, some
from tandem.steps.base import FilePath, Runner, Settings, Step
from tandem.steps.roles import Data, DerivedData

if TYPE_CHECKING:
    from lhotse.cut import Cut

Snrs = tuple[float | Literal["clean"], ...]


class Conditions(Settings):
    """The noise conditions of each set.

    An SNR is in decibels, or ``clean``. An empty list leaves its set out.

    Args:
        training: Whether ``train`` is the noisy, multi-condition training set or the clean one.
        train_snrs: The SNRs of ``train``.
        snrs: The SNRs of ``dev`` and ``test``.
        low_snrs: The SNRs of ``test_low``.
        unseen_snrs: The SNRs of ``test_unseen``, whose kinds of noise training never hears.
        matched_snrs: The SNRs of ``dev_matched``, which has the training clips of noise. It shows how much a system has
            learnt those by heart.
        seed: Decides each utterance's condition and its stretch of noise.
    """

    training: Literal["multi", "clean"] = "multi"
    train_snrs: Snrs = Field(default=("clean", 20.0, 15.0, 10.0, 5.0), min_length=1)
    snrs: Snrs = Field(default=(20.0, 15.0, 10.0, 5.0, 0.0), min_length=1)
    low_snrs: Snrs = (-5.0,)
    unseen_snrs: Snrs = (20.0, 15.0, 10.0, 5.0, 0.0)
    matched_snrs: Snrs = ()
    seed: NonNegativeInt = 0

    def mixed(self, clean: dict[str, Data], noise: Path) -> dict[str, Data]:
        """Test sets hold every utterance in every condition; training and dev utterances get one condition each."""
        from tandem.corpora.noise import list_noise

        clips = list_noise(noise)
        seen = sorted(clips["train"])
        unseen = sorted(set(clips["test"]) - set(seen))
        plans = {  # for each set: whose clips of noise it gets, their kinds, and the SNRs
            "train": ("train", seen, self.train_snrs),
            "dev": ("dev", seen, self.snrs),
            "dev_matched": ("train", seen, self.matched_snrs),
            "test": ("test", seen, self.snrs),
            "test_clean": ("test", seen, ("clean",)),
            "test_low": ("test", seen, self.low_snrs),
            "test_unseen": ("test", unseen, self.unseen_snrs),
        }
        sets = {"train_clean": clean["train"]}
        for name, (part, kinds, snrs) in plans.items():
            speech = clean.get(name.split("_")[0])
            if speech is not None and kinds and snrs:
                sets[name] = Noisy(data=speech, noise=noise, part=part, kinds=tuple(kinds), snrs=snrs, seed=self.seed)
        return sets


class Noisy(DerivedData):
    """Utterances with noise mixed in. A condition is a kind of noise at an SNR.

    Args:
        noise: The folder of noise clips, in ``PART/KIND/``.
        part: Whose clips are used: ``train``, ``dev`` or ``test``. With ``test``, each utterance appears in every
            condition, and otherwise in one.
        kinds: The kinds of noise, by the names of their folders.
        snrs: The SNRs in decibels, or ``clean``.
        seed: Decides each utterance's condition and its stretch of noise.
    """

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
        from tandem.corpora.cuts import seed_for
        from tandem.corpora.noise import Noise, activity_db, labelled
        from tandem.runtime.threads import thread_map

        noises = [Noise(kind, paths) for kind, paths in self._clips().items()]
        conditions = [(noise, snr) for noise in noises for snr in dict.fromkeys(self.snrs)]
        # Clean speech is the same under every kind of noise, so a test set holds it once.
        distinct = [(noise, snr) for noise, snr in conditions if snr != "clean" or noise is noises[0]]
        cuts = sorted(runner.get(self.data).cuts(), key=lambda cut: seed_for(self.seed, cut.id))
        activities = thread_map(activity_db, cuts, "measure speech")
        mixed = []
        for index, (cut, activity) in enumerate(zip(cuts, activities)):
            cut_conditions = distinct if self.part == "test" else [conditions[index % len(conditions)]]
            for noise, snr in cut_conditions:
                mixed.append(labelled(cut) if isinstance(snr, str) else noise.mix(cut, activity, snr, self.seed))
        return mixed

    def _clips(self) -> dict[str, list[Path]]:
        from tandem.corpora.noise import list_noise

        clips = list_noise(self.noise)[self.part]
        if missing := set(self.kinds) - set(clips):
            raise TandemError(
                f"{self.noise}: has no {some(sorted(missing))} for {self.part}. Choose from {list(clips)}."
            )
        return {kind: clips[kind] for kind in self.kinds}


class NoisyCopies(DerivedData):
    """Each utterance twice: as it is, and with noise mixed in.

    Args:
        noise: A folder with clips of noise, at any depth. Without one, no copies are made.
        snrs: The SNRs in decibels, which the copies take in turn.
        seed: Decides each copy's SNR and its stretch of noise.
    """

    kind: ClassVar[str] = "noisy_copies"
    noise: FilePath | None = None
    snrs: tuple[float, ...] = Field(default=(20.0, 15.0, 10.0), min_length=1)
    seed: NonNegativeInt = 0

    locations: ClassVar[frozenset[str]] = frozenset({"noise"})

    def stands_for(self, runner: Runner) -> Step:
        return self if self.noise else self.data

    def fingerprint(self, runner: Runner) -> Any:
        return runner.store.content(self._clips())

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        from tandem.corpora.cuts import seed_for
        from tandem.corpora.noise import Noise, activity_db
        from tandem.runtime.threads import thread_map

        noise = Noise("noise", self._clips())
        cuts = sorted(runner.get(self.data).cuts(), key=lambda cut: seed_for(self.seed, cut.id))
        activities = thread_map(activity_db, cuts, "measure speech")
        copies = [
            noise.mix(cut, activity, snr, self.seed) for cut, activity, snr in zip(cuts, activities, cycle(self.snrs))
        ]
        return [*cuts, *copies]

    def _clips(self) -> list[Path]:
        from tandem.corpora.listing import AUDIO_SUFFIXES

        assert self.noise
        clips = [path for path in sorted(self.noise.rglob("[!.]*")) if path.suffix.lower() in AUDIO_SUFFIXES]
        if not clips:
            raise TandemError(f"{self.noise}: holds no audio files. Give a folder with clips of noise.")
        return clips


class InConditions(DerivedData):
    """Those utterances of a noisy set that are at certain SNRs.

    Args:
        snrs: The SNRs to keep, in decibels, or ``clean``.
    """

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
