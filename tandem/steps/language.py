"""The lexicon, the language model and the graphs made of them."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveInt, ValidationInfo, field_validator

from tandem.errors import all_at_once, complain, some
from tandem.steps.base import FilePath, Probability, Runner, Step
from tandem.steps.corpora import Corpus
from tandem.steps.estimated_lexicon import EstimatedLexicon
from tandem.steps.ngram_tables import ArpaTable, Table, TextTable, TextWords, TranscriptTable, write_guessed
from tandem.steps.roles import Aligned, Data, Pronunciations

if TYPE_CHECKING:
    from tandem.hmm.dictionary import Entries
    from tandem.hmm.graph import Graph
    from tandem.hmm.language_model import LanguageModel
    from tandem.hmm.lexicon import Lexicon
    from tandem.hmm.whole_model import WholeModel

log = logging.getLogger(__name__)

MOST_UNKNOWN = 0.5  # of the training words; more means that the lexicon is the wrong one


class Dictionary(Pronunciations):
    """The corpus's lexicon or, without one, CMUdict's or the spelling of the training and language model's words.

    With ``whole_words``, each training word is one unit.
    """

    kind: ClassVar[str] = "lexicon"
    corpus: Corpus
    whole_words: bool = False
    silence_probability: Probability = 0.5

    read_in_part: ClassVar[frozenset[str]] = frozenset({"corpus"})

    def reads(self, runner: Runner) -> Any:
        return runner.identity(self.corpus.transcribed(runner)), self.corpus.encoding

    def released_fingerprint(self, runner: Runner) -> Any:
        if self.corpus.train_minutes or self._was_misread(runner):  # that release could not train on a part
            return "not as released", self.corpus.train_minutes
        return self.fingerprint(runner)

    def fingerprint(self, runner: Runner) -> Any:
        from tandem.hmm.dictionary import has_probabilities

        source = self._source(runner)
        weighted = isinstance(source, Path) and has_probabilities(source, self.corpus.encoding)
        extras = ["probabilities"] * weighted + ["g2p"] * self._guesses
        return [self._content(runner), *extras] if extras else self._content(runner)

    @property
    def _guesses(self) -> bool:
        return self.corpus.g2p and not self.whole_words

    def _content(self, runner: Runner) -> Any:
        source = self._source(runner)
        if source is None and not self.whole_words:
            lm = self.corpus.lm or self.corpus.own_lm(runner)
            return self.corpus.pronounce, lm and runner.store.content([lm])
        return runner.store.content([source]) if isinstance(source, Path) else source

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.formats import archive
        from tandem.hmm.lexicon import NOT_WORDS

        spoken = [
            word for utterance in runner.get(self.corpus.transcribed(runner)).utterances for word in utterance.words
        ]
        with all_at_once():
            lexicon = self.lexicon(runner, spoken)
        if self._guesses:
            write_guessed(folder, guessed := _guessed_entries(spoken, lexicon))
            lexicon = lexicon.with_entries(lexicon.entries() | guessed)
        if unknown := [word for word in spoken if not lexicon.knows(word) and word.lower() not in NOT_WORDS]:
            log.warning(
                f"{len(unknown)} of {len(spoken)} training words are not in the lexicon, and train the garbage model: "
                f"{some(sorted(set(unknown)))}"
            )
        archive.save(lexicon, folder)

    def lexicon(self, runner: Runner, spoken: list[str]) -> "Lexicon":
        """For a corpus whose training transcripts hold the words ``spoken``."""
        from tandem.hmm.dictionary import made_up_entries, read_lexicon
        from tandem.hmm.lexicon import NOT_WORDS, Lexicon
        from tandem.hmm.ngrams import read_arpa

        source = self._source(runner)
        corpus = self.corpus
        probabilities = None
        if self.whole_words:
            entries = {word: [[word]] for word in spoken}
        elif source is None:
            lm = corpus.lm or corpus.own_lm(runner)
            others = read_arpa(lm, corpus.encoding).words if lm else []
            entries, method = made_up_entries(spoken, others, corpus.pronounce)
            how = "as CMUdict says" if method == "cmudict" else "as they are spelt"
            log.warning(f"There is no data.lexicon, so words are pronounced {how} (data.pronounce={method}).")
        elif isinstance(source, Path):
            entries, probabilities = read_lexicon(source, corpus.encoding)
        else:
            entries = source
        lexicon = replace(Lexicon.of(entries, self.silence_probability), probabilities=probabilities)
        unknown = [word for word in spoken if not lexicon.knows(word) and word.lower() not in NOT_WORDS]
        if len(unknown) > MOST_UNKNOWN * len(spoken):
            complain(
                f"{source if isinstance(source, Path) else corpus.kind}: {len(unknown)} of {len(spoken)} training "
                f"words are not in the lexicon, such as {some(sorted(set(unknown)))}. Give one of their language."
            )
        return lexicon

    def _was_misread(self, runner: Runner) -> bool:
        """Whether release 0.1.0 took a probability for a phone, or spelt out words because it counted tags."""
        from tandem.hmm.dictionary import has_whole_number_probabilities, tags_decide

        source = self._source(runner)
        if isinstance(source, Path):
            return has_whole_number_probabilities(source, self.corpus.encoding)
        if source is not None or self.whole_words or self.corpus.pronounce != "auto":
            return False
        utterances = runner.get(self.corpus.transcribed(runner)).utterances
        return tags_decide([word for utterance in utterances for word in utterance.words])

    def _source(self, runner: Runner) -> Any:
        return None if self.whole_words else self.corpus.lexicon or self.corpus.own_lexicon(runner)


def _guessed_entries(spoken: list[str], lexicon: "Lexicon") -> "Entries":
    """For the words that ``lexicon`` lacks, each in its commonest letter case."""
    from tandem.hmm.lexicon import NOT_WORDS
    from tandem.hmm.pronouncing import pronounced_alike

    forms: dict[str, str] = {}
    for word, _ in Counter(spoken).most_common():
        if not lexicon.knows(word) and word.lower() not in NOT_WORDS:
            forms.setdefault(word.casefold(), word)
    return pronounced_alike(forms.values(), lexicon)


class SpokenWords(Pronunciations):
    """``lexicon`` with all its phones, but only the words of the transcripts of ``data``, and no probabilities."""

    kind: ClassVar[str] = "spoken_words"
    lexicon: Pronunciations
    data: Data

    def build(self, runner: Runner) -> "Lexicon":
        from tandem.hmm.lexicon import NO_WORD, UNKNOWN

        lexicon = runner.get(self.lexicon)
        spoken = {word for utterance in runner.get(self.data).utterances for word in utterance.words}
        kept = sorted({NO_WORD, UNKNOWN, *lexicon.encode(spoken)})
        pronunciations = [lexicon.pronunciations[number] for number in kept]
        return replace(lexicon, words=lexicon.decode(kept), pronunciations=pronunciations, probabilities=None)


class Ngram(Step):
    """The graph's model: the ARPA file at ``path``, or else the corpus's file or text, or else its transcripts'.

    With an ``order``, it is always the last. ``lexicon`` comes to hold the words of any text.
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
        return lexicon if isinstance(lexicon, TextWords) else TextWords(lexicon=lexicon, corpus=corpus)

    def table(self, runner: Runner) -> Table:
        """The whole model."""
        corpus = self.corpus
        if corpus.lm_text and not (self.order or self.path):
            return TextTable(corpus=corpus, lexicon=self.lexicon, path=corpus.lm_text, order=corpus.lm_order)
        if path := None if self.order else self.path or corpus.lm or corpus.own_lm(runner):
            return ArpaTable(corpus=corpus, path=path)
        return TranscriptTable(corpus=corpus, lexicon=self.lexicon, order=self.order or corpus.lm_order)

    def is_pruned(self, runner: Runner) -> bool:
        """Whether the whole model may be too large for a graph."""
        return self.table(runner).most_ngrams(runner) > self.corpus.graph_ngrams

    def reads(self, runner: Runner) -> Any:
        table = self.table(runner)
        return self.corpus.encoding if isinstance(table, ArpaTable) else table.reads(runner)

    def fingerprint(self, runner: Runner) -> Any:
        table = self.table(runner)
        if self.is_pruned(runner):
            return runner.key(table), self.corpus.graph_ngrams
        if isinstance(table, ArpaTable):
            return runner.store.content([table.path])
        return runner.key(table) if isinstance(table, TextTable) else self.order or self.corpus.lm_order

    def build(self, runner: Runner) -> "LanguageModel":
        from tandem.hmm.language_model import LanguageModel, report_mismatch
        from tandem.hmm.ngrams.pruning import pruned

        step = self.table(runner)
        lexicon = runner.get(self.lexicon)
        if type(step) is TranscriptTable and not self.order:
            log.info(f"There is no data.lm, so a {step.order}-gram is estimated from the training transcripts")
        if self.is_pruned(runner):
            whole = runner.get(step)
            table = pruned(whole, self.corpus.graph_ngrams)
            log.info(f"The graph gets {table.size:,} of the {whole.size:,} n-grams (data.graph_ngrams)")
        else:
            table = step.build(runner)
        report_mismatch(table, lexicon, step.source)
        return LanguageModel.of(table, lexicon, step.source)

    def check_file(self, runner: Runner, lexicon: "Lexicon") -> None:
        """Read the user's ARPA file or text, if there is one, and report what is wrong with it. Nothing is stored."""
        from tandem.hmm.language_model import report_mismatch
        from tandem.hmm.ngrams.texts import unknown_words

        step = self.table(runner)
        if isinstance(step, ArpaTable):
            report_mismatch(step.build(runner), lexicon, step.source)
        elif isinstance(self.lexicon, TextWords):
            unknown = unknown_words(Counter(self.lexicon.counts.build(runner)), lexicon)
            if words := [word for word, _ in unknown.most_common()]:
                log.info(f"{step.source}: {len(words)} words will be pronounced for the lexicon: {some(words)}")


class RescoringLm(Step):
    """The result is ``table`` as a ``WholeModel`` for the words of ``lexicon``."""

    kind: ClassVar[str] = "rescoring_lm"
    table: Table
    lexicon: Pronunciations

    def as_released(self, runner: Runner) -> Step:
        table = self.table
        if isinstance(table, ArpaTable):
            return Ngram(corpus=table.corpus, lexicon=self.lexicon, path=table.path)
        return self

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.hmm.language_model import report_mismatch

        report_mismatch(runner.get(self.table), runner.get(self.lexicon), self.table.source)

    def read(self, runner: Runner, folder: Path) -> "WholeModel":
        from tandem.hmm.whole_model import WholeModel

        return WholeModel.of(runner.get(self.table), runner.get(self.lexicon), self.table.source)


class PhoneGraph(Step):
    """``lexicon`` takes the place of that of ``lm``."""

    kind: ClassVar[str] = "phone_graph"
    lm: Ngram
    lexicon: EstimatedLexicon | None = None

    added: ClassVar[frozenset[str]] = frozenset({"lexicon"})

    def build(self, runner: Runner) -> "Graph":
        from tandem.hmm.compiler import phone_graph

        return phone_graph(runner.get(self.lexicon or self.lm.lexicon), runner.get(self.lm))


class DecodingGraph(Step):
    kind: ClassVar[str] = "graph"
    lm: Ngram
    tying: Aligned
    lexicon: EstimatedLexicon | None = None

    added: ClassVar[frozenset[str]] = frozenset({"lexicon"})

    def build(self, runner: Runner) -> "Graph":
        from tandem.hmm.compiler import decoding_graph

        graph = decoding_graph(runner.get(PhoneGraph(lm=self.lm, lexicon=self.lexicon)), runner.get(self.tying).hmm)
        log.info(f"The graph has {graph.num_nodes:,} nodes and {len(graph.target):,} arcs")
        return graph
