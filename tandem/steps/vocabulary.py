"""The choice between whole words and word pieces, the pieces, and their n-grams."""

import logging
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveInt, PrivateAttr

from tandem.evaluation.references import plain_words
from tandem.lexicon.coverage import Coverage, VocabularyChoice, choose_vocabulary
from tandem.steps.base import FilePath, Runner, Step
from tandem.steps.corpora import Corpus
from tandem.steps.ngram_tables import Table, TextWords
from tandem.steps.roles import Data, Pronunciations

if TYPE_CHECKING:
    from tandem.lexicon.pieces import PieceLexicon
    from tandem.ngrams import NgramTable

log = logging.getLogger(__name__)


class WordPieces(Pronunciations):
    """A lexicon of frequent words and of pieces for all others, with the order of n-grams that suits it.

    The pieces are learnt from the training transcripts and any text. Their number and the order are chosen on dev.

    Args:
        lexicon: The whole words, with those of the text.
        corpus: Gives the transcripts, ``lm_text``, and the settings ``pieces``.
    """

    kind: ClassVar[str] = "word_pieces"
    lexicon: Pronunciations
    corpus: Corpus

    read_in_part: ClassVar[frozenset[str]] = frozenset({"corpus"})

    def reads(self, runner: Runner) -> Any:
        corpus = self.corpus
        text = corpus.lm_text and [runner.store.content([corpus.lm_text]), corpus.encoding]
        return _transcripts_identity(runner, corpus), text, dict(corpus.pieces)

    def identity(self, runner: Runner) -> str:
        return runner.key(self)

    def build(self, runner: Runner) -> "PieceLexicon":
        from tandem.lm.piece_choice import MERGE_COUNTS, ORDERS, choose_pieces
        from tandem.lm.texts import Numbering, read_sentences

        corpus = self.corpus
        settings = corpus.pieces
        lexicon = runner.get(self.lexicon)
        numbering = Numbering(lexicon)
        return choose_pieces(
            lexicon=lexicon,
            transcripts=numbering.text(_sentences(runner, corpus.transcribed(runner))),
            text=numbering.text(read_sentences(corpus.lm_text, corpus.encoding)) if corpus.lm_text else None,
            dev=_dev_sentences(runner, corpus),
            whole_count=settings.whole_count,
            merge_counts=MERGE_COUNTS if settings.merges is None else [settings.merges],
            orders=ORDERS if settings.order is None else [settings.order],
        )


class Vocabulary(Pronunciations):
    """The lexicon of a decoding graph: whole words, or word pieces, as the corpus's ``vocabulary`` says.

    Args:
        lexicon: The whole words, with those of any text.
        corpus: Gives the setting, and the dev transcripts whose unknown words decide under ``auto``.
        rescore_lm: An ARPA model that is to rescore the lattices, which then need its whole words.
    """

    kind: ClassVar[str] = "vocabulary"
    lexicon: Pronunciations
    corpus: Corpus
    rescore_lm: FilePath | None = None

    _decision: tuple[Coverage, VocabularyChoice] | None = PrivateAttr(None)

    @classmethod
    def of(cls, corpus: Corpus, trained: Pronunciations, rescore_lm: FilePath | None = None) -> "Vocabulary":
        """For a system that was trained with the lexicon ``trained``."""
        words = TextWords(lexicon=trained, corpus=corpus) if corpus.lm_text else trained
        return cls(lexicon=words, corpus=corpus, rescore_lm=rescore_lm)

    def stands_for(self, runner: Runner) -> Step:
        asked = self.corpus.vocabulary
        is_settled = asked == "words" or (asked == "auto" and self._arpa(runner))
        if is_settled or not self._decide(runner)[1].pieces:
            return self.lexicon
        return WordPieces(lexicon=self.lexicon, corpus=self.corpus)

    def report(self, runner: Runner) -> None:
        """Log the share of unknown words on dev, and what follows from it."""
        coverage, choice = self._decide(runner)
        share = f"{coverage.sentence('dev')} " if coverage.total else ""
        log.log(logging.WARNING if choice.warns else logging.INFO, share + choice.reason)

    def _arpa(self, runner: Runner) -> FilePath | None:
        return arpa_of(runner, self.corpus) or self.rescore_lm

    def _decide(self, runner: Runner) -> tuple[Coverage, VocabularyChoice]:
        from tandem.lexicon.pieces import is_spelt_in_letters

        if self._decision is None:
            lexicon = runner.get(self.lexicon)
            dev = _dev_sentences(runner, self.corpus)
            coverage = Coverage.of((word for sentence in dev for word in sentence), lexicon.knows)
            choice = choose_vocabulary(
                self.corpus.vocabulary, coverage, is_spelt_in_letters(lexicon), self._arpa(runner)
            )
            self._decision = coverage, choice
        return self._decision


def arpa_of(runner: Runner, corpus: Corpus) -> FilePath | None:
    """The ARPA file that gives the graph's language model, if that is not estimated."""
    return corpus.lm or (None if corpus.lm_text else corpus.own_lm(runner))


def has_pieces(runner: Runner, lexicon: Pronunciations) -> bool:
    return isinstance(runner.resolve(lexicon), WordPieces)


class PieceTable(Table):
    """A modified Kneser-Ney model over word pieces: of the training transcripts, mixed with that of any text.

    Args:
        lexicon: The pieces, with the order that was chosen for them.
        path: The text, with a sentence on each line.
        least_order: The order, if the one that was chosen is lower.
    """

    kind: ClassVar[str] = "piece_ngrams"
    quick: ClassVar[bool] = True  # its size, on which keys rest, is known only once it is made
    lexicon: Pronunciations
    path: FilePath | None = None
    least_order: PositiveInt = 1

    @property
    def source(self) -> str:
        return str(self.path or "The training transcripts")

    def reads(self, runner: Runner) -> Any:
        return _transcripts_identity(runner, self.corpus)

    def fingerprint(self, runner: Runner) -> Any:
        return self.path and [runner.store.content([self.path]), self.corpus.encoding]

    def most_ngrams(self, runner: Runner) -> int:
        return runner.get(self).size

    def build(self, runner: Runner) -> "NgramTable":
        from tandem.lm.from_text import estimate_with_transcripts
        from tandem.lm.texts import Numbering
        from tandem.ngrams.kneser_ney import estimate_numbered

        pieces: Any = runner.get(self.lexicon)
        order = max(pieces.order, self.least_order)
        transcripts = _sentences(runner, self.corpus.transcribed(runner))
        if self.path is None:
            numbering = Numbering(pieces)
            return estimate_numbered(numbering.words, numbering.text(transcripts), order, numbering.continues)
        return estimate_with_transcripts(
            path=self.path,
            encoding=self.corpus.encoding,
            lexicon=pieces,
            order=order,
            transcripts=transcripts,
            dev=_dev_sentences(runner, self.corpus),
        )


def _sentences(runner: Runner, data: Data) -> list[list[str]]:
    return [plain_words(utterance.words) for utterance in runner.get(data).utterances]


def _dev_sentences(runner: Runner, corpus: Corpus) -> list[list[str]]:
    """There are none if the corpus has no dev set. Every choice then ties, and the first is taken."""
    dev = corpus.parts(runner).get("dev")
    return _sentences(runner, dev) if dev else []


def _transcripts_identity(runner: Runner, corpus: Corpus) -> list[str]:
    parts = (corpus.transcribed(runner), corpus.parts(runner).get("dev"))
    return [runner.identity(data) for data in parts if data]
