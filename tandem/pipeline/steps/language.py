"""The lexicon, the language model and the graphs made of them."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveInt

from tandem.errors import TandemError, some
from tandem.pipeline.runner import Runner
from tandem.pipeline.settings import FilePath, Probability, Step
from tandem.pipeline.steps.corpora import Corpus
from tandem.pipeline.steps.roles import Aligned, Pronunciations

if TYPE_CHECKING:
    from tandem.hmm.graph import Graph
    from tandem.hmm.language_model import LanguageModel
    from tandem.hmm.lexicon import Lexicon

log = logging.getLogger(__name__)

MOST_UNKNOWN = 0.5  # of the training words; more means that the lexicon is the wrong one


class Dictionary(Pronunciations):
    """The corpus's lexicon or, without one, the spelling of its training words.

    With ``whole_words``, each training word is one unit.
    """

    kind: ClassVar[str] = "lexicon"
    corpus: Corpus
    whole_words: bool = False
    silence_probability: Probability = 0.5

    def fingerprint(self, runner: Runner) -> Any:
        source = self._source(runner)
        return runner.store.content([source]) if isinstance(source, Path) else source

    def build(self, runner: Runner) -> "Lexicon":
        from tandem.hmm.lexicon import NOT_WORDS, Lexicon, read_entries

        spoken = [word for utterance in runner.get(self.corpus)["train"].utterances for word in utterance.words]
        source = self._source(runner)
        if source is None and not self.whole_words:
            log.warning("There is no data.lexicon, so the training words are pronounced as they are spelt.")
        spelt = {word: [[word] if self.whole_words else list(word.lower())] for word in spoken}
        entries = read_entries(source) if isinstance(source, Path) else source or spelt
        lexicon = Lexicon.of(entries, self.silence_probability)
        unknown = [word for word in spoken if word not in lexicon.numbers and word.lower() not in NOT_WORDS]
        counted = f"{len(unknown)} of {len(spoken)} training words are not in the lexicon"
        if len(unknown) > MOST_UNKNOWN * len(spoken):
            raise TandemError(
                f"{source if isinstance(source, Path) else self.corpus.kind}: {counted}, such as "
                f"{some(sorted(set(unknown)))}. Give data.lexicon in the transcripts' language and letter case."
            )
        if unknown:
            log.warning(f"{counted}, and train the garbage model: {some(sorted(set(unknown)))}")
        return lexicon

    def _source(self, runner: Runner) -> Any:
        return None if self.whole_words else self.corpus.lexicon or self.corpus.own_lexicon(runner)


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

    def fingerprint(self, runner: Runner) -> Any:
        path = self._path(runner)
        return runner.store.content([path]) if path else self.order or self.corpus.lm_order

    def build(self, runner: Runner) -> "LanguageModel":
        from tandem.hmm.language_model import LanguageModel
        from tandem.hmm.ngrams import END, estimate, read_arpa

        lexicon = runner.get(self.lexicon)
        if path := self._path(runner):
            ngrams = read_arpa(path)
            if (END,) not in ngrams or not any((word,) in ngrams for word in lexicon.numbers):
                raise TandemError(
                    f"{path}: has no {END}, or no word of the lexicon. Check its spelling and letter case."
                )
        else:
            order = self.order or self.corpus.lm_order
            if not self.order:
                log.info(f"There is no data.lm, so a {order}-gram is estimated from the training transcripts")
            utterances = runner.get(self.corpus)["train"].utterances
            sentences = (lexicon.decode(lexicon.encode(utterance.words)) for utterance in utterances)
            ngrams = estimate(sentences, lexicon.numbers, order)
        return LanguageModel.of(ngrams, lexicon)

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
