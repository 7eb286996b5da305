"""The lexicon, the language model and the graphs made of them."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveInt, ValidationInfo, field_validator

from tandem.decoding.language_options import LanguageOptions, LmSource, graph_limit
from tandem.errors import all_at_once, complain, some
from tandem.steps.base import FilePath, Probability, Runner, Step
from tandem.steps.corpora import Corpus
from tandem.steps.estimated_lexicon import EstimatedLexicon
from tandem.steps.ngram_tables import (
    ArpaTable,
    Table,
    TextTable,
    TextWords,
    TranscriptTable,
    arpa_fingerprint,
    table_from,
    write_guessed,
)
from tandem.steps.roles import Aligned, Data, Pronunciations
from tandem.steps.spelt import report_spelling, spelling_to_record
from tandem.steps.vocabulary import PieceTable, Vocabulary, has_pieces

if TYPE_CHECKING:
    from tandem.fst.graph import Graph
    from tandem.lexicon.dictionary import Entries
    from tandem.lexicon.lexicon import Lexicon
    from tandem.lm.language_model import LanguageModel
    from tandem.lm.whole_model import WholeModel

log = logging.getLogger(__name__)

MOST_UNKNOWN = 0.5  # of the training words; more means that the lexicon is the wrong one


class Dictionary(Pronunciations):
    """The pronunciation lexicon of a corpus.

    If the corpus has none, the words of its training transcripts and its language model are pronounced as CMUdict says
    or as they are spelt.

    Args:
        corpus: Gives the lexicon's file, the training transcripts, and the settings ``pronounce`` and ``g2p``.
        whole_words: Whether each training word is one unit with an HMM of its own, in place of its phones.
        silence_probability: The probability of the optional silence between words and at the ends of an utterance.
    """

    kind: ClassVar[str] = "lexicon"
    corpus: Corpus
    whole_words: bool = False
    silence_probability: Probability = 0.5

    read_in_part: ClassVar[frozenset[str]] = frozenset({"corpus"})

    def reads(self, runner: Runner) -> Any:
        return runner.identity(self.corpus.transcribed(runner)), self.corpus.encoding

    def fingerprint(self, runner: Runner) -> Any:
        from tandem.lexicon.dictionary import has_probabilities

        source = self.source(runner)
        extras: list[Any] = []
        if isinstance(source, Path) and has_probabilities(source, self.corpus.encoding):
            extras.append("probabilities")
        if self._guesses:
            extras.append("g2p")
        if source is None and not self.whole_words:
            extras += filter(None, [spelling_to_record(self.corpus, self._spoken(runner))])
        if self.corpus.case != "auto":
            extras.append(self.corpus.case)
        return [self._content(runner), *extras] if extras else self._content(runner)

    @property
    def _guesses(self) -> bool:
        return self.corpus.g2p and not self.whole_words

    def _spoken(self, runner: Runner) -> list[str]:
        utterances = runner.get(self.corpus.transcribed(runner)).utterances
        return [word for utterance in utterances for word in utterance.words]

    def _content(self, runner: Runner) -> Any:
        source = self.source(runner)
        if source is None and not self.whole_words:
            lm = self.corpus.lm or self.corpus.own_lm(runner)
            return self.corpus.pronounce_method, lm and arpa_fingerprint(runner, lm, self.corpus.encoding)
        return runner.store.content([source]) if isinstance(source, Path) else source

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.formats import archive
        from tandem.lexicon.lexicon import NOT_WORDS

        spoken = self._spoken(runner)
        with all_at_once():
            lexicon = self.lexicon(runner, spoken)
        if self._guesses:
            guessed = _guessed_entries(spoken, lexicon)
            write_guessed(folder, guessed)
            lexicon = lexicon.with_entries(lexicon.entries() | guessed)
        if unknown := [word for word in spoken if not lexicon.knows(word) and word.lower() not in NOT_WORDS]:
            log.warning(
                f"{len(unknown)} of {len(spoken)} training words are not in the lexicon, and train the garbage model: "
                f"{some(sorted(set(unknown)))}"
            )
        archive.save(lexicon, folder)

    def lexicon(self, runner: Runner, spoken: list[str]) -> "Lexicon":
        """The lexicon for a corpus whose training transcripts hold the words ``spoken``."""
        from tandem.lexicon.dictionary import letter_case_of, read_lexicon
        from tandem.lexicon.lexicon import NOT_WORDS, Lexicon

        source = self.source(runner)
        corpus = self.corpus
        if self.whole_words:
            lexicon = Lexicon.of({word: [[word]] for word in spoken}, self.silence_probability)
            lexicon = replace(lexicon, letter_case="keep" if corpus.case == "keep" else None)
        elif source is None:
            lexicon = self._made_up(runner, spoken)
        else:
            entries, probabilities = (
                read_lexicon(source, corpus.encoding) if isinstance(source, Path) else (source, None)
            )
            lexicon = Lexicon.of(entries, self.silence_probability)
            lexicon = replace(lexicon, probabilities=probabilities, letter_case=letter_case_of(entries, corpus.case))
            if corpus.spelling and isinstance(source, Path):
                log.warning(f"{corpus.spelling}: is not used, since the lexicon {source} gives the pronunciations.")
        unknown = [word for word in spoken if not lexicon.knows(word) and word.lower() not in NOT_WORDS]
        if len(unknown) > MOST_UNKNOWN * len(spoken):
            complain(
                f"{source if isinstance(source, Path) else corpus.kind}: {len(unknown)} of {len(spoken)} training "
                f"words are not in the lexicon, such as {some(sorted(set(unknown)))}. Give one of their language."
            )
        return lexicon

    def _made_up(self, runner: Runner, spoken: list[str]) -> "Lexicon":
        """From CMUdict or from spelling, for the training words and those of any ARPA file."""
        from tandem.lexicon.dictionary import made_up_entries
        from tandem.lexicon.lexicon import Lexicon
        from tandem.lexicon.spelling import Spelling
        from tandem.ngrams import read_arpa

        corpus = self.corpus
        lm = corpus.lm or corpus.own_lm(runner)
        lm_words = read_arpa(lm, corpus.encoding).words if lm else []
        rules = spelling_to_record(corpus, spoken)
        spelling = Spelling(**rules or {})
        entries, method = made_up_entries(spoken, lm_words, corpus.pronounce_method, spelling)
        how = "as CMUdict says" if method == "cmudict" else "as they are spelt"
        log.warning(f"There is no data.lexicon, so words are pronounced {how} (data.pronounce={method}).")
        lexicon = Lexicon.of(entries, self.silence_probability)
        if method == "cmudict":
            return lexicon
        if not all(phone.isascii() for phone in lexicon.phones):  # the language model's words may bring such
            rules = spelling.stored()
        lexicon = replace(lexicon, spelling_rules=rules, letter_case="keep" if spelling.case == "keep" else None)
        report_spelling(spelling, lexicon, spoken, corpus)
        return lexicon

    def source(self, runner: Runner) -> Any:
        return None if self.whole_words else self.corpus.lexicon or self.corpus.own_lexicon(runner)


def _guessed_entries(spoken: list[str], lexicon: "Lexicon") -> "Entries":
    """Pronunciations for the ``spoken`` words that ``lexicon`` lacks, each in its commonest letter case."""
    from tandem.formats.scripts import lowered
    from tandem.lexicon.lexicon import NOT_WORDS
    from tandem.lexicon.pronouncing import pronounced_alike

    forms: dict[str, str] = {}
    for word, _ in Counter(spoken).most_common():
        if not lexicon.knows(word) and word.lower() not in NOT_WORDS:
            forms.setdefault(lowered(word, lexicon.case), word)
    return pronounced_alike(forms.values(), lexicon)


class SpokenWords(Pronunciations):
    """A lexicon with all its phones, but only the words of some transcripts, and no probabilities.

    Args:
        lexicon: The lexicon to restrict.
        data: The utterances whose words are kept.
    """

    kind: ClassVar[str] = "spoken_words"
    lexicon: Pronunciations
    data: Data

    def build(self, runner: Runner) -> "Lexicon":
        from tandem.lexicon.lexicon import NO_WORD, UNKNOWN

        lexicon = runner.get(self.lexicon)
        spoken = {word for utterance in runner.get(self.data).utterances for word in utterance.words}
        kept = sorted({NO_WORD, UNKNOWN, *lexicon.encode(spoken)})
        pronunciations = [lexicon.pronunciations[number] for number in kept]
        return replace(lexicon, words=lexicon.decode(kept), pronunciations=pronunciations, probabilities=None)


class Ngram(Step["LanguageModel"]):
    """The n-gram language model of the decoding graph (G), pruned to the corpus's ``graph_ngrams``.

    It is the ARPA file at ``path``, or else the corpus's file or text, or else estimated from the training transcripts.

    Args:
        corpus: Gives the ARPA file, the text or the transcripts, and the limit on the size.
        path: An ARPA file, in place of the corpus's model.
        order: If given, a model of this order is estimated from the training transcripts, whatever files there are.
        lexicon: Gives the vocabulary. The words of the corpus's ``lm_text`` join it, if the model is made of that.
            If it has word pieces, the model is estimated over those.
    """

    kind: ClassVar[str] = "lm"
    corpus: Corpus
    path: FilePath | None = None
    order: PositiveInt | None = None
    lexicon: Pronunciations

    added: ClassVar[frozenset[str]] = frozenset({"order"})
    unkeyed: ClassVar[frozenset[str]] = frozenset({"path"})
    read_in_part: ClassVar[frozenset[str]] = frozenset({"corpus"})

    @field_validator("lexicon")
    @classmethod
    def _with_words_of_text(cls, lexicon: Pronunciations, info: ValidationInfo) -> Pronunciations:
        corpus = info.data.get("corpus")
        if corpus is None or not corpus.lm_text or info.data.get("order") or info.data.get("path"):
            return lexicon
        return lexicon if isinstance(lexicon, TextWords | Vocabulary) else TextWords(lexicon=lexicon, corpus=corpus)

    def table(self, runner: Runner) -> Table:
        """The whole model."""
        corpus = self.corpus
        if has_pieces(runner, self.lexicon):
            return PieceTable(corpus=corpus, lexicon=self.lexicon, path=corpus.lm_text)
        if not self.order:
            if source := LmSource(self.path) if self.path else LanguageOptions.of(data=corpus).graph_source:
                return table_from(source, corpus, self.lexicon)
            if path := corpus.own_lm(runner):
                return ArpaTable(corpus=corpus, path=path)
        return TranscriptTable(corpus=corpus, lexicon=self.lexicon, order=self.order or corpus.lm_order)

    def most_ngrams(self, runner: Runner) -> int:
        """How many n-grams the graph may have."""
        return graph_limit(self.corpus.graph_ngrams, has_pieces(runner, self.lexicon))

    def is_pruned(self, runner: Runner) -> bool:
        """Whether the whole model may be too large for a graph."""
        return self.table(runner).most_ngrams(runner) > self.most_ngrams(runner)

    def reads(self, runner: Runner) -> Any:
        table = self.table(runner)
        return self.corpus.encoding if isinstance(table, ArpaTable) else table.reads(runner)

    def fingerprint(self, runner: Runner) -> Any:
        table = self.table(runner)
        if self.is_pruned(runner):
            return runner.key(table), self.most_ngrams(runner)
        if isinstance(table, ArpaTable):
            return arpa_fingerprint(runner, table.path, self.corpus.encoding)
        if isinstance(table, TextTable | PieceTable):
            return runner.key(table)
        return self.order or self.corpus.lm_order

    def build(self, runner: Runner) -> "LanguageModel":
        from tandem.lm.language_model import LanguageModel, report_mismatch
        from tandem.ngrams.pruning import pruned

        table_step = self.table(runner)
        lexicon = runner.get(self.lexicon)
        if type(table_step) is TranscriptTable and not self.order:
            log.info(f"There is no data.lm, so a {table_step.order}-gram is estimated from the training transcripts")
        if self.is_pruned(runner):
            whole = runner.get(table_step)
            table = pruned(whole, self.most_ngrams(runner))
            log.info(f"The graph gets {table.size:,} of the {whole.size:,} n-grams (data.graph_ngrams)")
        else:
            table = runner.get(table_step) if table_step.quick else table_step.build(runner)
        report_mismatch(table, lexicon, table_step.source)
        return LanguageModel.of(table, lexicon, table_step.source)

    def check_file(self, runner: Runner, lexicon: "Lexicon") -> list[str]:
        """Read the user's ARPA file or text, if there is one, and report what is wrong with it. Nothing is stored.

        Returns:
            The words of the text that ``lexicon`` lacks.
        """
        from tandem.lm.language_model import report_mismatch
        from tandem.lm.texts import unknown_words

        table_step = self.table(runner)
        if isinstance(table_step, ArpaTable):
            report_mismatch(table_step.build(runner), lexicon, table_step.source)
        elif isinstance(self.lexicon, TextWords):
            unknown = unknown_words(Counter(self.lexicon.counts.build(runner)), lexicon)
            if words := [word for word, _ in unknown.most_common()]:
                log.info(f"{table_step.source}: {len(words)} words will be pronounced for the lexicon: {some(words)}")
            return words
        return []


class RescoringLm(Step["WholeModel"]):
    """An unpruned n-gram model for rescoring lattices.

    Args:
        table: The step that reads or estimates the n-grams.
        lexicon: The lexicon whose word numbers the lattices have.
    """

    kind: ClassVar[str] = "rescoring_lm"
    table: Table
    lexicon: Pronunciations

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.lm.language_model import report_mismatch

        report_mismatch(runner.get(self.table), runner.get(self.lexicon), self.table.source)

    def read(self, runner: Runner, folder: Path) -> "WholeModel":
        from tandem.lm.whole_model import WholeModel

        return WholeModel.of(runner.get(self.table), runner.get(self.lexicon), self.table.source)


class PhoneGraph(Step["Graph"]):
    """The lexicon composed with the language model, determinised and minimised: Kaldi's LG.

    Args:
        lm: The language model, with its lexicon.
        lexicon: A lexicon with estimated probabilities, in place of that of ``lm``.
    """

    kind: ClassVar[str] = "phone_graph"
    lm: Ngram
    lexicon: EstimatedLexicon | None = None

    added: ClassVar[frozenset[str]] = frozenset({"lexicon"})

    def build(self, runner: Runner) -> "Graph":
        from tandem.hmm.compiler import phone_graph

        return phone_graph(runner.get(self.lexicon or self.lm.lexicon), runner.get(self.lm))


class DecodingGraph(Step["Graph"]):
    """The decoding graph (HCLG): LG expanded to the tied states of one tree.

    Args:
        lm: The language model, with its lexicon.
        tying: The step that made the tree and the HMM topology.
        lexicon: A lexicon with estimated probabilities, in place of that of ``lm``.
    """

    kind: ClassVar[str] = "graph"
    lm: Ngram
    tying: Aligned
    lexicon: EstimatedLexicon | None = None

    added: ClassVar[frozenset[str]] = frozenset({"lexicon"})

    def build(self, runner: Runner) -> "Graph":
        from tandem.hmm.compiler import decoding_graph

        lg = runner.get(PhoneGraph(lm=self.lm, lexicon=self.lexicon))
        graph = decoding_graph(lg, runner.get(self.tying).hmm)
        log.info(f"The graph has {graph.num_nodes:,} nodes and {len(graph.target):,} arcs")
        return graph
