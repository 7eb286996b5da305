"""Whole n-gram models, from an ARPA file, from text or from the transcripts, and the words that a text brings."""

import logging
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveInt

from tandem.errors import TandemError, some
from tandem.steps.base import FilePath, Runner, Step
from tandem.steps.corpora import Corpus
from tandem.steps.roles import Pronunciations

if TYPE_CHECKING:
    from tandem.lexicon.dictionary import Entries
    from tandem.ngrams import NgramTable

log = logging.getLogger(__name__)

GUESSED = "guessed.txt"
MOST_UNKNOWN = 0.5  # of the words of a text; more means that it and the lexicon do not belong together


def write_guessed(folder: Path, entries: "Entries") -> None:
    """List the pronunciations that a step has made up, as a lexicon."""
    lines = (f"{word}\t{' '.join(variant)}\n" for word in sorted(entries) for variant in entries[word])
    (folder / GUESSED).write_text("".join(lines), "utf-8")


class TokenCounts(Step):
    """How often a text has each token. ``</s>`` counts its lines.

    Args:
        path: The text, with a sentence on each line.
        encoding: Its encoding, if it is not Unicode.
    """

    kind: ClassVar[str] = "token_counts"
    quick: ClassVar[bool] = True
    path: FilePath
    encoding: str | None = None

    unkeyed: ClassVar[frozenset[str]] = frozenset({"path"})

    def fingerprint(self, runner: Runner) -> Any:
        return runner.store.content([self.path])

    def build(self, runner: Runner) -> dict[str, int]:
        from itertools import chain

        from tandem.lm.texts import read_sentences
        from tandem.ngrams import END

        return Counter(chain.from_iterable((*words, END) for words in read_sentences(self.path, self.encoding)))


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
        from tandem.lexicon.pronouncing import pronounced_alike
        from tandem.lm.texts import unknown_words

        lexicon = runner.get(self.lexicon)
        tokens = Counter(runner.get(self.counts))
        for utterance in runner.get(self.corpus.transcribed(runner)).utterances:
            tokens.update(utterance.words)
        unknown = unknown_words(tokens, lexicon)
        guessed = pronounced_alike(unknown, lexicon)
        log.info(f"{len(guessed):,} words of {self.corpus.lm_text} join the lexicon. The run's {GUESSED} lists them")
        if lost := [word for word, _ in unknown.most_common() if word not in guessed]:
            log.warning(
                f"{self.corpus.lm_text}: {len(lost)} words of the text or the transcripts cannot be pronounced, and "
                f"count as <unk>: {some(lost)}. Spell numbers out, or add the words to data.lexicon."
            )
        archive.save(lexicon.with_entries(lexicon.entries() | guessed), folder)
        write_guessed(folder, guessed)


class Table(Step):
    """A whole, unpruned n-gram model.

    The result is an ``NgramTable``, which is memory-mapped.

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


class ArpaTable(Table):
    """The n-gram model in an ARPA file.

    Args:
        path: The file, which may be gzipped.
    """

    kind: ClassVar[str] = "arpa"
    path: FilePath

    def fingerprint(self, runner: Runner) -> Any:
        return runner.store.content([self.path]), self.corpus.encoding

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
        return runner.store.content([self.path]), self.corpus.encoding

    def most_ngrams(self, runner: Runner) -> int:
        tokens = runner.get(TokenCounts(path=self.path, encoding=self.corpus.encoding))
        return super().most_ngrams(runner) + (self.order - 1) * sum(tokens.values())

    def build(self, runner: Runner) -> "NgramTable":
        import numpy as np

        from tandem.evaluation.references import plain_words
        from tandem.lm.texts import Numbering, read_sentences
        from tandem.ngrams.kneser_ney import estimate_mixture
        from tandem.ngrams.trie import ABSENT

        numbering = Numbering(runner.get(self.lexicon))
        text = numbering.text(read_sentences(self.path, self.corpus.encoding))
        unknown = np.count_nonzero(text == numbering.unknown)
        known = np.count_nonzero(text > numbering.unknown)
        if not known or unknown > MOST_UNKNOWN * (known + unknown):
            raise TandemError(
                f"{self.path}: {unknown:,} of its {known + unknown:,} words are not in the lexicon. "
                "Give sentences in the lexicon's language."
            )
        transcripts, dev = (
            numbering.text(plain_words(utterance.words) for utterance in runner.get(data).utterances)
            for data in (self.corpus.transcribed(runner), self.corpus.parts(runner)["dev"])
        )
        dev = np.where(dev == numbering.unknown, np.int32(ABSENT), dev)
        table, weight = estimate_mixture(numbering.words, text, transcripts, dev, self.order)
        log.info(
            f"{self.path}: {known + unknown:,} words, {unknown / (known + unknown):.2%} of them unknown, give "
            f"{table.size:,} n-grams up to order {table.order}. The training transcripts get the weight {weight:.2f}"
        )
        return table
