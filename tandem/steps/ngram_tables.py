"""Whole n-gram models, from an ARPA file, from text or from the transcripts, and the words that a text brings."""

import logging
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveInt

from tandem.decoding.language_options import LmSource
from tandem.evaluation.references import plain_words
from tandem.steps.base import FilePath, Runner, Step
from tandem.steps.corpora import Corpus
from tandem.steps.roles import Pronunciations

if TYPE_CHECKING:
    from tandem.lexicon.dictionary import Entries
    from tandem.ngrams import NgramTable

log = logging.getLogger(__name__)

GUESSED = "guessed.txt"


def write_guessed(folder: Path, entries: "Entries") -> None:
    """List the pronunciations that a step has made up, as a lexicon."""
    lines = (f"{word}\t{' '.join(variant)}\n" for word in sorted(entries) for variant in entries[word])
    (folder / GUESSED).write_text("".join(lines), "utf-8")


class TokenCounts(Step[dict[str, int]]):
    """How often a text has each token. ``</s>`` counts its lines.

    Args:
        path: The text, with a sentence on each line.
        encoding: Its encoding, if it is not Unicode.
    """

    kind: ClassVar[str] = "token_counts"
    version: ClassVar[int] = 2
    quick: ClassVar[bool] = True
    path: FilePath
    encoding: str | None = None

    unkeyed: ClassVar[frozenset[str]] = frozenset({"path"})

    def fingerprint(self, runner: Runner) -> Any:
        return runner.store.content([self.path])

    def build(self, runner: Runner) -> dict[str, int]:
        from tandem.lm.from_text import token_counts

        return token_counts(self.path, self.encoding)


class IsPlainText(Step[bool]):
    """Whether a text is in ASCII, with no markup or brackets, so that the rules for cleaning it cannot matter to a key.

    Args:
        path: The text.
        encoding: Its encoding, if it is not Unicode.
    """

    kind: ClassVar[str] = "is_plain_text"
    quick: ClassVar[bool] = True
    path: FilePath
    encoding: str | None = None

    unkeyed: ClassVar[frozenset[str]] = frozenset({"path"})

    def fingerprint(self, runner: Runner) -> Any:
        return runner.store.content([self.path])

    def build(self, runner: Runner) -> bool:
        from tandem.lm.texts import is_plain

        return is_plain(self.path, self.encoding)


class TextWords(Pronunciations):
    """A lexicon with guessed pronunciations for the words that it lacks of a corpus's texts.

    Args:
        lexicon: The lexicon to extend. New words are pronounced like its own, and left out if they cannot be.
        corpus: Its ``lm_text`` and its training transcripts give the words.
    """

    kind: ClassVar[str] = "text_words"
    lexicon: Pronunciations
    corpus: Corpus

    read_in_part: ClassVar[frozenset[str]] = frozenset({"corpus"})

    @property
    def counts(self) -> TokenCounts:
        assert self.corpus.lm_text
        return TokenCounts(path=self.corpus.lm_text, encoding=self.corpus.encoding)

    def reads(self, runner: Runner) -> Any:
        return runner.key(self.counts), runner.identity(self.corpus.transcribed(runner))

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.formats import archive
        from tandem.lm.from_text import new_entries

        lexicon = runner.get(self.lexicon)
        tokens = Counter(runner.get(self.counts))
        for utterance in runner.get(self.corpus.transcribed(runner)).utterances:
            tokens.update(utterance.words)
        guessed = new_entries(tokens, lexicon, self.corpus.lm_text)
        log.info(f"{len(guessed):,} words of {self.corpus.lm_text} join the lexicon. The run's {GUESSED} lists them")
        archive.save(lexicon.with_entries(lexicon.entries() | guessed), folder)
        write_guessed(folder, guessed)


class Table(Step["NgramTable"]):
    """A whole, unpruned n-gram model, which is memory-mapped.

    Args:
        corpus: Gives the encoding of text files, and the transcripts for a model that is estimated.
    """

    corpus: Corpus

    unkeyed: ClassVar[frozenset[str]] = frozenset({"path"})
    read_in_part: ClassVar[frozenset[str]] = frozenset({"corpus"})

    @property
    def source(self) -> str:
        """Where the model comes from, for messages."""
        return str(getattr(self, "path", "The training transcripts"))

    def most_ngrams(self, runner: Runner) -> int:
        """A bound on the size, found without making the model. An estimated model's unigrams are not counted."""
        raise NotImplementedError


def arpa_fingerprint(runner: Runner, path: Path, encoding: str | None) -> Any:
    """The hash of an ARPA file. One that needs a special reading must not find entries that were read plainly."""
    from tandem.ngrams.arpa import special_reading

    content = runner.store.content([path])
    reading = special_reading(path, encoding)
    return (content, *reading) if reading else content


class ArpaTable(Table):
    """The n-gram model in an ARPA file.

    Args:
        path: The file, which may be gzipped.
    """

    kind: ClassVar[str] = "arpa"
    path: FilePath

    def fingerprint(self, runner: Runner) -> Any:
        return arpa_fingerprint(runner, self.path, self.corpus.encoding), self.corpus.encoding

    def most_ngrams(self, runner: Runner) -> int:
        from tandem.ngrams import declared_size

        return declared_size(self.path, self.corpus.encoding)

    def build(self, runner: Runner) -> "NgramTable":
        from tandem.ngrams import read_arpa

        return read_arpa(self.path, self.corpus.encoding)


class TranscriptTable(Table):
    """An n-gram model estimated from the training transcripts.

    It is Kneser-Ney with one discount for each order, which suits the smallest corpora too.

    Args:
        lexicon: Gives the vocabulary. Any other word counts as unknown.
        order: The length of the longest n-grams.
    """

    kind: ClassVar[str] = "transcript_ngrams"
    lexicon: Pronunciations
    order: PositiveInt

    def reads(self, runner: Runner) -> Any:
        return runner.identity(self.corpus.transcribed(runner))

    def most_ngrams(self, runner: Runner) -> int:
        utterances = runner.get(self.corpus.transcribed(runner)).utterances
        return (self.order - 1) * sum(len(utterance.words) + 1 for utterance in utterances)

    def build(self, runner: Runner) -> "NgramTable":
        from tandem.ngrams import estimate

        lexicon = runner.get(self.lexicon)
        utterances = runner.get(self.corpus.transcribed(runner)).utterances
        sentences = (lexicon.decode(lexicon.encode(utterance.words)) for utterance in utterances)
        return estimate(sentences, lexicon.numbers, self.order)


class TextTable(TranscriptTable):
    """A text's modified Kneser-Ney model, interpolated with that of the training transcripts.

    The interpolation weight is chosen on the dev transcripts.

    Args:
        path: The text, with a sentence on each line.
    """

    kind: ClassVar[str] = "text_ngrams"
    path: FilePath

    def reads(self, runner: Runner) -> Any:
        return super().reads(runner), runner.identity(self.corpus.parts(runner)["dev"])

    def fingerprint(self, runner: Runner) -> Any:
        content = runner.store.content([self.path]), self.corpus.encoding
        return (
            content if runner.get(IsPlainText(path=self.path, encoding=self.corpus.encoding)) else (*content, "cleaned")
        )

    def most_ngrams(self, runner: Runner) -> int:
        tokens = runner.get(TokenCounts(path=self.path, encoding=self.corpus.encoding))
        return super().most_ngrams(runner) + (self.order - 1) * sum(tokens.values())

    def build(self, runner: Runner) -> "NgramTable":
        from tandem.lm.from_text import estimate_with_transcripts

        training = runner.get(self.corpus.transcribed(runner)).utterances
        dev = runner.get(self.corpus.parts(runner)["dev"]).utterances
        return estimate_with_transcripts(
            path=self.path,
            encoding=self.corpus.encoding,
            lexicon=runner.get(self.lexicon),
            order=self.order,
            transcripts=(plain_words(utterance.words) for utterance in training),
            dev=(plain_words(utterance.words) for utterance in dev),
        )


def table_from(source: LmSource, corpus: Corpus, lexicon: Pronunciations) -> Table:
    """The step that reads or estimates the model of ``source``."""
    if source.order is None:
        return ArpaTable(corpus=corpus, path=source.path)
    return TextTable(corpus=corpus, lexicon=lexicon, path=source.path, order=source.order)
