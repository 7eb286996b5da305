"""The lexicon, the language model and the graphs made of them."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveInt

from tandem.errors import TandemError, all_at_once, complain, some
from tandem.pipeline.runner import Runner
from tandem.pipeline.settings import FilePath, Probability, Step
from tandem.pipeline.steps.corpora import Corpus
from tandem.pipeline.steps.roles import Aligned, Data, Pronunciations

if TYPE_CHECKING:
    from tandem.hmm.graph import Graph
    from tandem.hmm.language_model import LanguageModel
    from tandem.hmm.lexicon import Lexicon
    from tandem.hmm.ngrams import Ngrams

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
        source = self._source(runner)
        if source is None and not self.whole_words:
            lm = self.corpus.lm or self.corpus.own_lm(runner)
            return self.corpus.pronounce, lm and runner.store.content([lm])
        return runner.store.content([source]) if isinstance(source, Path) else source

    def build(self, runner: Runner) -> "Lexicon":
        from tandem.hmm.lexicon import NOT_WORDS

        spoken = [
            word for utterance in runner.get(self.corpus.transcribed(runner)).utterances for word in utterance.words
        ]
        with all_at_once():
            lexicon = self.lexicon(runner, spoken)
        if unknown := [word for word in spoken if not lexicon.knows(word) and word.lower() not in NOT_WORDS]:
            log.warning(
                f"{len(unknown)} of {len(spoken)} training words are not in the lexicon, and train the garbage model: "
                f"{some(sorted(set(unknown)))}"
            )
        return lexicon

    def lexicon(self, runner: Runner, spoken: list[str]) -> "Lexicon":
        """For a corpus whose training transcripts hold the words ``spoken``."""
        from tandem.hmm.dictionary import made_up_entries, read_entries
        from tandem.hmm.lexicon import NOT_WORDS, Lexicon
        from tandem.hmm.ngrams import read_arpa

        source, corpus = self._source(runner), self.corpus
        if self.whole_words:
            entries = {word: [[word]] for word in spoken}
        elif source is None:
            lm = corpus.lm or corpus.own_lm(runner)
            others = [ngram[0] for ngram in read_arpa(lm, corpus.encoding) if len(ngram) == 1] if lm else []
            entries, method = made_up_entries(spoken, others, corpus.pronounce)
            how = "as CMUdict says" if method == "cmudict" else "as they are spelt"
            log.warning(f"There is no data.lexicon, so words are pronounced {how} (data.pronounce={method}).")
        else:
            entries = read_entries(source, corpus.encoding) if isinstance(source, Path) else source
        lexicon = Lexicon.of(entries, self.silence_probability)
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


class SpokenWords(Pronunciations):
    """``lexicon`` with all its phones, but only the words of the transcripts of ``data``."""

    kind: ClassVar[str] = "spoken_words"
    lexicon: Pronunciations
    data: Data

    def build(self, runner: Runner) -> "Lexicon":
        from dataclasses import replace

        from tandem.hmm.lexicon import NO_WORD, UNKNOWN

        lexicon = runner.get(self.lexicon)
        spoken = {word for utterance in runner.get(self.data).utterances for word in utterance.words}
        kept = sorted({NO_WORD, UNKNOWN, *lexicon.encode(spoken)})
        return replace(lexicon, words=lexicon.decode(kept), pronunciations=[lexicon.pronunciations[n] for n in kept])


class Ngram(Step):
    """The ARPA file at ``path``, or else the corpus's, or else a model of its training transcripts.

    With an ``order``, it is always the last.
    """

    kind: ClassVar[str] = "lm"
    corpus: Corpus
    lexicon: Pronunciations
    path: FilePath | None = None
    order: PositiveInt | None = None

    added: ClassVar[frozenset[str]] = frozenset({"order"})
    unkeyed: ClassVar[frozenset[str]] = frozenset({"path"})
    read_in_part: ClassVar[frozenset[str]] = frozenset({"corpus"})

    def reads(self, runner: Runner) -> Any:
        return self.corpus.encoding if self._path(runner) else runner.identity(self.corpus.transcribed(runner))

    def fingerprint(self, runner: Runner) -> Any:
        path = self._path(runner)
        return runner.store.content([path]) if path else self.order or self.corpus.lm_order

    def build(self, runner: Runner) -> "LanguageModel":
        from tandem.hmm.language_model import LanguageModel
        from tandem.hmm.ngrams import estimate

        lexicon = runner.get(self.lexicon)
        if (ngrams := self.from_file(runner, lexicon)) is None:
            order = self.order or self.corpus.lm_order
            if not self.order:
                log.info(f"There is no data.lm, so a {order}-gram is estimated from the training transcripts")
            utterances = runner.get(self.corpus.transcribed(runner)).utterances
            sentences = (lexicon.decode(lexicon.encode(utterance.words)) for utterance in utterances)
            ngrams = estimate(sentences, lexicon.numbers, order)
        return LanguageModel.of(ngrams, lexicon)

    def from_file(self, runner: Runner, lexicon: "Lexicon") -> "Ngrams | None":
        """In the lexicon's letter case."""
        from tandem.hmm.ngrams import END, MOST_IN_GRAPH, MOST_NGRAMS, read_arpa, respelt

        def spell(word: str) -> str | None:
            return lexicon.decode(lexicon.encode([word]))[0] if lexicon.knows(word) else None

        if (path := self._path(runner)) is None:
            return None
        ngrams = respelt(
            read_arpa(path, self.corpus.encoding, MOST_NGRAMS if self.path else MOST_IN_GRAPH), spell, path
        )
        if (END,) not in ngrams or not any((word,) in ngrams for word in lexicon.numbers):
            raise TandemError(f"{path}: has no {END}, or no word of the lexicon. Give a model of the same language.")
        return ngrams

    def _path(self, runner: Runner) -> Path | None:
        return None if self.order else self.path or self.corpus.lm or self.corpus.own_lm(runner)


class PhoneGraph(Step):
    kind: ClassVar[str] = "phone_graph"
    lm: Ngram

    def build(self, runner: Runner) -> "Graph":
        from tandem.hmm.compiler import phone_graph

        return phone_graph(runner.get(self.lm.lexicon), runner.get(self.lm))


class DecodingGraph(Step):
    kind: ClassVar[str] = "graph"
    lm: Ngram
    tying: Aligned

    def build(self, runner: Runner) -> "Graph":
        from tandem.hmm.compiler import decoding_graph

        graph = decoding_graph(runner.get(PhoneGraph(lm=self.lm)), runner.get(self.tying).hmm)
        log.info(f"The graph has {graph.num_nodes:,} nodes and {len(graph.target):,} arcs")
        return graph
