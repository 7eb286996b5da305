"""The corpora of connected digits."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import NonNegativeInt, PositiveInt

from tandem.corpora.digit_words import DIGITS, digit_lexicon
from tandem.corpora.listing import Listing
from tandem.steps.base import FilePath, Runner
from tandem.steps.corpora import Corpus, Entries, ListedCorpus
from tandem.steps.noisy import InConditions
from tandem.steps.roles import Data

if TYPE_CHECKING:
    from tandem.corpora.splits import Sets

log = logging.getLogger(__name__)


class Demo(Corpus):
    """A synthetic corpus of digit strings, spoken by eSpeak NG's voices in generated noise.

    Args:
        utterances_per_voice: How many strings each voice speaks.
        seed: Decides the strings, the noise, and which set each voice is in.
    """

    kind: ClassVar[str] = "demo"
    synthetic: ClassVar[bool] = True
    utterances_per_voice: PositiveInt = 12
    seed: NonNegativeInt = 0

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.corpora.demo import synthesise

        return synthesise(folder, self.utterances_per_voice, self.seed)

    def own_lexicon(self, runner: Runner) -> Entries:
        return digit_lexicon()


class Digits(ListedCorpus):
    """Connected digits, strung together from the isolated ones of the Free Spoken Digit Dataset.

    Args:
        root: The dataset's folder, or its ``recordings``.
        train_words: About how many words the training set has in all. Recordings are reused to reach it.
        dev_words: About how many words the dev set has in all.
        test_words: About how many words the test set has in each noise condition.
        seed: Decides the strings and their pauses.
    """

    kind: ClassVar[str] = "digits"
    root: FilePath
    train_words: PositiveInt = 12000
    dev_words: PositiveInt = 4000
    test_words: PositiveInt = 1000
    seed: NonNegativeInt = 0

    def listing(self, runner: Runner) -> Listing:
        from tandem.corpora.digits import list_fsdd

        return list_fsdd(self.root)

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.corpora.digits import write_strings

        words = {"train": self.train_words, "dev": self.dev_words, "test": self.test_words}
        return write_strings(self.listing(runner), words, folder, self.seed)

    def own_lexicon(self, runner: Runner) -> Entries:
        return digit_lexicon()


class Aurora2(ListedCorpus):
    """The Aurora 2 corpus of connected digits in noise.

    ``test`` is set A, ``test_unseen`` set B and ``test_channel`` set C. Dev speakers come out of training.

    Args:
        root: The folder that holds ``train/multi``, ``train/clean``, ``testa`` and perhaps ``testb`` and ``testc``.
        noise: Cannot be set, since the corpus comes with its noise mixed in.
    """

    kind: ClassVar[str] = "aurora2"
    root: FilePath
    noise: None = None

    def listing(self, runner: Runner) -> Listing:
        from tandem.corpora.aurora2 import list_aurora2

        return list_aurora2(self.root)

    def fingerprint(self, runner: Runner) -> Any:
        from tandem.corpora.aurora2 import little_endian_folders

        files = super().fingerprint(runner)
        swapped = sorted(str(path.relative_to(self.root)) for path in little_endian_folders(self.listing(runner)))
        return (files, swapped) if swapped else files

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.corpora.aurora2 import convert, little_endian_folders

        listing = self.listing(runner)
        if swapped := little_endian_folders(listing):
            log.info(f"{self.root}: {len(swapped)} folders are read as little-endian")
        return {
            name: [convert(listed, name, folder, Path(listed.audio).parent in swapped) for listed in part]
            for name, part in listing.items()
        }

    def own_lexicon(self, runner: Runner) -> Entries:
        return digit_lexicon((*DIGITS, "oh"))

    def all_sets(self, runner: Runner) -> dict[str, Data]:
        parts = self.parts(runner)
        conditions = self.conditions
        tests = {  # for each test set: Aurora's set that it is chosen from, and the SNRs
            "test": ("a", conditions.snrs),
            "test_clean": ("a", ("clean",)),
            "test_low": ("a", conditions.low_snrs),
            "test_unseen": ("b", conditions.unseen_snrs),
            "test_channel": ("c", conditions.unseen_snrs),
        }
        sets: dict[str, Data] = {name: parts[name] for name in ("train", "train_clean", "dev") if name in parts}
        for name, (part, snrs) in tests.items():
            if snrs and part in parts:
                sets[name] = InConditions(data=parts[part], snrs=snrs)
        return sets
