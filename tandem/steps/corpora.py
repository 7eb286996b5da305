"""Corpora: the ``data`` group."""

from collections.abc import Container, Iterable
from os.path import isfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, NonNegativeInt, PositiveFloat, PositiveInt

from tandem.corpora.copies import Speech, copies_move_the_split
from tandem.corpora.listing import Listed, Listing
from tandem.errors import TandemError, all_at_once, some
from tandem.formats.text import text_encoding
from tandem.lexicon.coverage import VocabularyKind
from tandem.steps.base import FilePath, Rate, Runner, Settings, Step, Unit
from tandem.steps.dataset import Dataset
from tandem.steps.decoded_audio import decoder_fingerprint
from tandem.steps.minutes import Minutes
from tandem.steps.noisy import Conditions
from tandem.steps.roles import Data, Digest
from tandem.store.store import digest

if TYPE_CHECKING:
    from tandem.corpora.splits import Sets

OneOrMore = BeforeValidator(lambda value: [] if value is None else [value] if isinstance(value, str | Path) else value)
Entries = dict[str, list[list[str]]]


class Pieces(Settings):
    """How words are divided into pieces: the key ``data.pieces``.

    Args:
        whole_count: A word that the transcripts and the text have this often stays whole.
        merges: How many pieces of several letters are learnt. Without it, dev chooses among 0, 100 and 400.
        order: The order of the n-grams over pieces. Without it, dev chooses from 4 to 6.
    """

    whole_count: PositiveInt = 10
    merges: NonNegativeInt | None = None
    order: PositiveInt | None = None


class Corpus(Step[dict[str, Dataset]]):
    """Named sets of utterances, with ``train``, ``dev`` and ``test`` among them, and the corpus's language.

    The result maps names to ``Dataset``s.

    Args:
        lexicon: A file with a word and its phones on each line. Without it, the corpus's own serves, if it has one.
        pronounce: How words are pronounced when there is no lexicon: by CMUdict or as they are spelt. ``auto`` takes
            CMUdict if it has four in five of the training words.
        spelling: A file of digraphs and rules, for words that are pronounced as they are spelt. Each line has some
            letters and then their units.
        case: Whether words that differ only in letter case are the same (``fold``) or not (``keep``), in the lexicon
            and in scoring. ``auto`` keeps case if many words have capitals inside them, as in a transliteration.
        encoding: The encoding of those text files that are not Unicode, such as ``cp1252``.
        lm: An ARPA language model for the graph. Without it or ``lm_text``, the corpus's own serves, or else one is
            estimated from the training transcripts.
        lm_text: A file of sentences, one to a line, from which the language model is estimated. Their words join the
            lexicon.
        lm_order: The n-gram order of a model that is estimated from ``lm_text`` or from the training transcripts.
            Word pieces have their own.
        vocabulary: Whether the graph and the language model have only whole ``words``, or also ``pieces``, from which
            new words are built. ``auto`` takes pieces if over 10% of the dev words are unknown, words are pronounced as
            they are spelt, and no ARPA file is used.
        pieces: How the pieces are made.
        graph_ngrams: The most n-grams in the graph. A larger language model is pruned to this many, and rescores the
            lattices whole. An n-gram of word pieces counts as four.
        g2p: Whether training words that the lexicon lacks get guessed pronunciations, in place of the garbage phone.
        sample_rate: The rate in hertz that features are computed at. Audio of another rate is resampled.
        cut_silence: Whether speech detection cuts long pauses and digital silence out of the audio before any features
            are computed.
        dev_fraction: The fraction of the training speakers held out if the corpus has no dev set, and again if it has
            no test set. At 0 none are, and a run without a dev set is not tuned.
        train_minutes: Train on a fixed random choice of about this many minutes of speech, and not on all.
        untranscribed: A folder of recordings without transcripts, of any length, or ``rest`` for the training speech
            that ``train_minutes`` leaves out, without its words. The system is trained on it in ``rounds``.
        untranscribed_minutes: Use a fixed random choice of at most about this many minutes of that speech.
        check_transcripts: Whether training leaves out the utterances whose transcripts do not fit their audio.
        train_only: Whether only the training set is read, so that no dev or test set is needed or held out. It is for
            the corpora of a pool, of which at least one must have all three sets.
        train_on: The corpus's own sets that are joined into the training set, or ``all``. No other set is then kept or
            held out.
        unit: What errors are counted in, for scoring and for tuning. ``both`` scores words, and tunes on the sum of
            the WER and the CER.
        noise: A folder of noise clips, in ``train/KIND/`` and ``test/KIND/``, that are mixed into the corpus.
        conditions: The SNRs of the noisy sets, and whether training is on noisy or on clean speech.
    """

    lexicon: FilePath | None = None
    pronounce: Literal["auto", "cmudict", "spelling"] = "auto"
    spelling: FilePath | None = None
    case: Literal["auto", "fold", "keep"] = "auto"
    encoding: Annotated[str, AfterValidator(text_encoding)] | None = None
    lm: FilePath | None = None
    lm_text: FilePath | None = None
    lm_order: PositiveInt = 3
    vocabulary: VocabularyKind = "auto"
    pieces: Pieces = Pieces()
    graph_ngrams: PositiveInt = 2_000_000
    g2p: bool = False
    sample_rate: PositiveInt = 16000
    cut_silence: bool = True
    dev_fraction: Rate = 0.12
    train_minutes: PositiveFloat | None = None
    untranscribed: Literal["rest"] | FilePath | None = None
    untranscribed_minutes: PositiveFloat | None = None
    check_transcripts: bool = False
    train_only: bool = False
    train_on: Annotated[tuple[str, ...], OneOrMore] = ()
    unit: Unit = "words"
    noise: FilePath | None = None
    conditions: Conditions = Conditions()

    unkeyed: ClassVar[frozenset[str]] = frozenset(
        {"lexicon", "pronounce", "g2p", "lm", "lm_text", "lm_order", "graph_ngrams"}
        | {"spelling", "case", "check_transcripts", "vocabulary", "pieces"}
        | {"sample_rate", "cut_silence", "train_minutes", "unit", "noise", "conditions"}
        | {"untranscribed", "untranscribed_minutes"}
    )
    added: ClassVar[frozenset[str]] = frozenset({"encoding", "train_only", "train_on"})
    synthetic: ClassVar[bool] = False
    holds_paths: ClassVar[bool] = True
    quick: ClassVar[bool] = True
    seeded: ClassVar[bool] = False  # runs with different seeds are compared on the same utterances

    @property
    def title(self) -> str:
        """For messages: the corpus's place in the configuration and its kind, as in ``data=kaldi``."""
        return f"{self._name or 'data'}={self.kind}"

    @property
    def pronounce_method(self) -> str:
        """The setting ``pronounce``, in which rules of spelling settle ``auto``."""
        return "spelling" if self.spelling and self.pronounce == "auto" else self.pronounce

    def spelling_rules(self) -> dict[str, list[str]]:
        """The content of the file ``spelling``, if there is one."""
        from tandem.lexicon.spelling import read_rules

        return read_rules(self.spelling, self.encoding)

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        """Cuts by set. New audio goes into ``folder``."""
        raise NotImplementedError

    def own_lexicon(self, runner: Runner) -> Path | Entries | None:
        """What serves when ``lexicon`` is not given."""
        return None

    def own_lm(self, runner: Runner) -> Path | None:
        """What serves when ``lm`` is not given."""
        return None

    def members(self) -> dict[str, "Corpus"]:
        """The corpora that this one is pooled from, by name. One that is not a pool is its own only member."""
        return {self.kind: self}

    def set_locations(self) -> dict[str, Any]:
        """For a corpus with the fields ``train``, ``dev`` and ``test``: the value of each that is to be read."""
        names = ["train"] if self.train_only else ["train", "dev", "test"]
        return {name: getattr(self, name) for name in names}

    def split_fingerprint(self, listed_sets: Container[str], training: Iterable[Speech]) -> list[str]:
        """What a fingerprint gains if copies among the ``training`` speech change which utterances are held out.

        Nothing is held out if the corpus's own files give a dev and a test set among the ``listed_sets``.
        """
        if self.train_only or ("dev" in listed_sets and "test" in listed_sets):
            return []
        return ["copies stay together"] if copies_move_the_split(list(training), self.dev_fraction) else []

    def parts(self, runner: Runner) -> dict[str, Data]:
        """The sets as ``prepare`` made them, with the training sets cut to ``train_minutes``."""
        parts: dict[str, Data] = {name: Part(corpus=self, set=name) for name in runner.get(self)}
        for name in parts:
            if self.train_minutes and name.startswith("train"):
                parts[name] = Minutes(data=parts[name], minutes=self.train_minutes)
        return parts

    def transcribed(self, runner: Runner) -> Data:
        """The utterances whose transcripts training may read."""
        return self.parts(runner)["train"]

    def all_sets(self, runner: Runner) -> dict[str, Data]:
        """As ``sets``, but ``train`` is the multi-condition set whatever ``conditions.training`` says."""
        parts = self.parts(runner)
        return self.conditions.mixed(parts, self.noise) if self.noise else {"train_clean": parts["train"], **parts}

    def sets(self, runner: Runner) -> dict[str, Data]:
        """What can be trained on (names that start with ``train``) and scored (the rest), with any noise."""
        sets = self.all_sets(runner)
        return {**sets, "train": sets["train_clean"]} if self.conditions.training == "clean" else sets

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.corpora.splits import as_training_set, complete_sets

        sets = self.prepare(runner, folder)
        if self.train_only:
            sets = {name: cuts for name, cuts in sets.items() if name.startswith("train")}
        if self.train_on:
            sets = as_training_set(sets, self.train_on, self.title)
        needed = () if self.train_only or self.train_on else ("test", "dev")
        sets = complete_sets(sets, self.dev_fraction, self.title, needed)
        for name, cuts in sets.items():
            Dataset(folder, name).write(cuts)

    def read(self, runner: Runner, folder: Path) -> dict[str, Dataset]:
        names = sorted(path.name.removesuffix(".cuts.jsonl.gz") for path in folder.glob("*.cuts.jsonl.gz"))
        return {name: Dataset(folder, name, cut_silence=self.cut_silence) for name in names}


class Part(Data):
    """One set of a corpus as it is stored, before any noise is added or any utterances are chosen.

    Args:
        corpus: The corpus that holds the set.
        set: The set's name, such as ``train``.
    """

    kind: ClassVar[str] = "part"
    corpus: Corpus
    set: str

    def identity(self, runner: Runner) -> str:
        return f"set-{runner.get(SetDigest(corpus=self.corpus, set=self.set))}"

    @property
    def name(self) -> str:
        return self.set

    def for_training(self, runner: Runner) -> bool:
        return self.set.startswith("train")

    def write(self, runner: Runner, folder: Path) -> None:
        runner.get(self.corpus)

    def read(self, runner: Runner, folder: Path) -> Dataset:
        return runner.get(self.corpus)[self.set]


class SetDigest(Digest):
    """A hash of one set's audio, times, speakers and transcripts.

    Args:
        corpus: The corpus that holds the set.
        set: The set's name.
    """

    kind: ClassVar[str] = "set_digest"
    corpus: Corpus
    set: str

    def build(self, runner: Runner) -> str:
        manifests, audio_files = runner.get(self.corpus)[self.set].content()
        return digest([manifests, runner.store.content(audio_files)])


class ListedCorpus(Corpus):
    """A corpus whose own files list its utterances."""

    def listing(self, runner: Runner) -> Listing:
        raise NotImplementedError

    def fingerprint(self, runner: Runner) -> Any:
        """A command counts by its text, and by the content of those of its words that name files."""
        with all_at_once():
            listing = self.listing(runner)
        sources = [listed.audio for part in listing.values() for listed in part]
        commands = [source for source in sources if isinstance(source, str)]
        command_words = [word.strip("'\"") for command in commands for word in command.split()]
        files = [source for source in sources if isinstance(source, Path)]
        files += [Path(word) for word in command_words if isfile(word)]
        identities = {name: [listed.identity() for listed in part] for name, part in listing.items()}
        content = runner.store.content(files), digest(identities)
        decoding = decoder_fingerprint(runner, (listed for part in listing.values() for listed in part), content)
        split = self.split_fingerprint(listing, map(Listed.speech, listing.get("train", ())))
        return *content, *decoding, *split

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.corpora.recordings import listed_cuts

        sets = {}
        with all_at_once():
            for name, part in self.listing(runner).items():
                cuts = listed_cuts(part, folder / "audio" / name, f"read {name}")
                sets[name] = [cuts[listed] for listed in part if listed in cuts]
        return sets


class An4(ListedCorpus):
    """CMU's AN4 corpus, with its own lexicon and language model.

    Args:
        root: The corpus's folder. Without it, the corpus is downloaded.
        url: The archive that is downloaded into the store when there is no ``root``.
    """

    kind: ClassVar[str] = "an4"
    root: FilePath | None = None
    url: str = "https://github.com/cmusphinx/an4/archive/HEAD.tar.gz"

    def folder(self, runner: Runner) -> Path:
        from tandem.corpora.an4 import find_root
        from tandem.corpora.download import download_archive

        return find_root(self.root or download_archive(self.url, runner.store.root / f"download-{digest(self.url)}"))

    def listing(self, runner: Runner) -> Listing:
        from tandem.corpora.an4 import list_an4

        return list_an4(self.folder(runner))

    def own_lexicon(self, runner: Runner) -> Path:
        return self.folder(runner) / "etc" / "an4.dic"

    def own_lm(self, runner: Runner) -> Path | None:
        return first_file(self.folder(runner) / "etc", "an4.lm", "an4.ug.lm")


class LibriSpeech(ListedCorpus):
    """LibriSpeech, or any corpus in its layout.

    Args:
        root: The folder that holds the parts, and perhaps ``lexicon.txt`` and an ARPA file.
        train: The folders under ``root`` to train on. Without any, the first that exists of ``train``,
            ``train-clean-100`` and ``train-clean-5``.
        dev: The folders of the dev set. Without any, the first that exists of ``dev``, ``dev-clean`` and
            ``dev-clean-2``.
        test: The folders of the test set. Without any, ``test`` or else ``test-clean``.
    """

    kind: ClassVar[str] = "librispeech"
    root: FilePath
    train: Annotated[tuple[str, ...], OneOrMore] = ()
    dev: Annotated[tuple[str, ...], OneOrMore] = ()
    test: Annotated[tuple[str, ...], OneOrMore] = ()

    def listing(self, runner: Runner) -> Listing:
        from tandem.corpora.librispeech import list_librispeech

        return list_librispeech(self.root, self.set_locations())

    def own_lexicon(self, runner: Runner) -> Path | None:
        return first_file(self.root, "lexicon.txt", "librispeech-lexicon.txt")

    def own_lm(self, runner: Runner) -> Path | None:
        return only_file(self.root, "lm", "*.arpa", "*.arpa.gz")


def first_file(folder: Path, *names: str) -> Path | None:
    return next((folder / name for name in names if (folder / name).is_file()), None)


def only_file(folder: Path, key: str, *patterns: str) -> Path | None:
    """The one file that matches, if any; ``key`` is the setting under ``data`` that would name it."""
    found = sorted(path for pattern in patterns for path in folder.glob(pattern) if not path.name.startswith("."))
    if len(found) > 1:
        raise TandemError(f"{folder}: could use any of {some([path.name for path in found])}. Choose with data.{key}.")
    return found[0] if found else None
