"""Giving an exported model another lexicon, more words or another language model."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TypeVar
from unicodedata import normalize

from tandem.errors import TandemError, all_at_once, some
from tandem.formats import archive
from tandem.fst.graph import Graph
from tandem.lexicon.dictionary import Entries, read_lexicon
from tandem.lexicon.lexicon import NOT_WORDS, Lexicon
from tandem.lexicon.pronouncing import in_model_phones, pronounced_alike, read_word_list
from tandem.lm.language_model import LanguageModel, report_mismatch
from tandem.lm.whole_model import WholeModel
from tandem.ngrams import read_arpa
from tandem.ngrams.pruning import GRAPH_NGRAMS, pruned
from tandem.recognizer.graph_cache import CachedCompiler
from tandem.recognizer.trained_system import TrainedSystem
from tandem.search.nbest import NBEST, NeuralRescorer, NeuralWeights

log = logging.getLogger(__name__)

ADDED_PROBABILITY = 1e-3  # of an added word: it is added because it will be said, so it ranks with common words
ADDED_TOTAL = 0.05  # the most that all added words take together, so that a long list does not swamp the rest

Model = TypeVar("Model", LanguageModel, WholeModel)
System = TypeVar("System", bound=TrainedSystem)


@dataclass(frozen=True)
class LanguageChange:
    """A change to a recogniser's lexicon or language models.

    Fields without a note are the arguments of ``Recognizer.load``, but ``words`` lists any number of files and
    mappings.
    """

    lexicon: str | PathLike | None = None
    words: Sequence[str | PathLike | Mapping[str, str | None]] = ()
    lm: str | PathLike | None = None
    rescore_lm: str | PathLike | None = None
    pronounce: str = "auto"
    """Of words without phones. Any but ``auto`` also pronounces those of ``lm`` that the lexicon lacks."""
    encoding: str | None = None
    graph_ngrams: int = GRAPH_NGRAMS
    """A larger ``lm`` is pruned to this size for the graph, and rescores the lattices whole."""
    neural_lm: str | PathLike | None = None

    @property
    def is_given(self) -> bool:
        return bool(self.lexicon or self.words or self.lm or self.rescore_lm or self.neural_lm)

    def apply(self, recognizer: System) -> System:
        """The recogniser with new graphs. Those of its first passes are replaced in place."""
        if not self.is_given:
            return recognizer
        arpa = read_arpa(Path(self.lm), self.encoding) if self.lm else None
        lexicon, added = self._decoding_lexicon(recognizer.lexicon, arpa.words if arpa else [])
        old_lm = recognizer.language_model or next(iter(recognizer.rescoring), None)
        if arpa:
            report_mismatch(arpa, lexicon, self.lm, set(added))
            graph_lm = LanguageModel.of(pruned(arpa, self.graph_ngrams), lexicon, self.lm)
            graph_lm = _with_added(graph_lm, lexicon.encode(added))
        else:
            old_lm = recognizer.graph_lm
            graph_lm = _carried_over(old_lm, recognizer.lexicon, lexicon, added)
        unchanged = lexicon == recognizer.lexicon and archive.digest(graph_lm) == archive.digest(old_lm)
        if not (self.lm or unchanged):
            _report_lost_words(recognizer.lexicon, lexicon, self.lexicon)

        rescoring_lm = None
        if self.rescore_lm:
            larger = read_arpa(Path(self.rescore_lm), self.encoding)
            report_mismatch(larger, lexicon, self.rescore_lm, set(added))
            rescoring_lm = _with_added(WholeModel.of(larger, lexicon, self.rescore_lm), lexicon.encode(added))
        elif recognizer.rescoring and (unchanged or not self.lm):
            rescoring_lm = _carried_over(recognizer.rescoring[1], recognizer.lexicon, lexicon, added)
        elif arpa and arpa.size > self.graph_ngrams:
            rescoring_lm = _with_added(WholeModel.of(arpa, lexicon, self.lm), lexicon.encode(added))
        elif recognizer.rescoring:
            log.warning(f"The model's rescoring LM would undo {self.lm}, so it is left out. Give one to rescore with.")
        return replace(
            recognizer,
            graph=recognizer.graph if unchanged else _recompile(recognizer, lexicon, graph_lm),
            lexicon=lexicon,
            language_model=graph_lm,
            rescoring=[graph_lm, rescoring_lm] if rescoring_lm else [],
            neural=self._neural_rescorer(recognizer),
        )

    def _neural_rescorer(self, recognizer: TrainedSystem) -> NeuralRescorer | None:
        """A new model takes over the weights and the list size of any that the recogniser has."""
        if not self.neural_lm:
            return recognizer.neural
        from tandem.lm.causal_lm import CausalLm
        from tandem.lm.causal_lm_files import find_causal_lm

        scorer = CausalLm.read(find_causal_lm(str(self.neural_lm)))
        scorer.device = recognizer.model.device
        scorer.prepare()
        return replace(recognizer.neural or NeuralRescorer(scorer, NBEST, NeuralWeights()), scorer=scorer)

    def aligning_lexicon(self, trained: Lexicon) -> Lexicon:
        """The changed lexicon for alignment: words that a given lexicon lacks keep their entries from ``trained``."""
        lexicon = trained
        if self.lexicon:
            given = self._given_lexicon(trained)
            kept = {word: variants for word, variants in trained.entries().items() if not given.knows(word)}
            lexicon = trained.with_entries(kept | given.entries())
        return self._with_words(lexicon)[0]

    def _decoding_lexicon(self, trained: Lexicon, lm_words: Sequence[str]) -> tuple[Lexicon, list[str]]:
        """The lexicon, and those of its words that the language model must come to have."""
        lexicon = self._given_lexicon(trained) if self.lexicon else trained
        new_words = [] if self.lm else [word for word in lexicon.numbers if not trained.knows(word)]
        if self.pronounce != "auto" and not self.lexicon:
            lacking = [word for word in lm_words if not lexicon.knows(word) and word.lower() not in NOT_WORDS]
            lexicon = lexicon.with_entries(lexicon.entries() | pronounced_alike(lacking, trained, self.pronounce))
        lexicon, listed = self._with_words(lexicon)
        return lexicon, sorted({*new_words, *listed})

    def _given_lexicon(self, trained: Lexicon) -> Lexicon:
        assert self.lexicon
        with all_at_once():
            entries, probabilities = read_lexicon(Path(self.lexicon), self.encoding)
        lexicon = trained.with_entries(in_model_phones(entries, trained, self.lexicon))
        return replace(lexicon, probabilities=probabilities or trained.probabilities)

    def _with_words(self, lexicon: Lexicon) -> tuple[Lexicon, list[str]]:
        """``lexicon`` with ``words``, and those as it spells them. A word that it has already gains variants."""
        if not self.words:
            return lexicon, []
        entries = lexicon.entries()
        listed = []
        for source in self.words:
            for word, variants in self._read_words(source, lexicon).items():
                spelling = _spelling(word, lexicon) or word
                listed.append(spelling)
                entries.setdefault(spelling, []).extend(variants)
        return lexicon.with_entries(entries), listed

    def _read_words(self, source: str | PathLike | Mapping[str, str | None], lexicon: Lexicon) -> Entries:
        """Read and pronounce one list of words. Only a word that ``lexicon`` has can come back without variants."""
        if isinstance(source, str | PathLike):
            name = str(source)
            entries = read_word_list(Path(source), self.encoding)
        else:
            name = "words"
            entries = _mapped_entries(source)
        if refused := [word for word in entries if word.lower() in NOT_WORDS or word.split() != [word]]:
            raise TandemError(f"{name}: {some(list(map(repr, refused)))} cannot be words. Remove them, or any spaces.")
        entries = in_model_phones(entries, lexicon, name)
        bare = [word for word, variants in entries.items() if not variants and not lexicon.knows(word)]
        guessed = pronounced_alike(bare, lexicon, self.pronounce)
        if lacking := [word for word in bare if word not in guessed]:
            raise TandemError(
                f"{name}: no pronunciation is known for {some(lacking, 20)}. "
                f"Give each its phones, from the model's: {some(lexicon.phones[2:], 100)}."
            )
        return entries | guessed


def _mapped_entries(words: Mapping[str, str | None]) -> Entries:
    if not isinstance(words, Mapping) or not all(isinstance(phones, str | None) for phones in words.values()):
        raise TandemError("words: give a file, or a mapping such as {'Zorba': 'Z AO R B AH', 'Alice': None}.")
    texts = {normalize("NFC", word): normalize("NFC", phones or "").split() for word, phones in words.items()}
    return {word: [phones] if phones else [] for word, phones in texts.items()}


def _spelling(word: str, lexicon: Lexicon) -> str | None:
    return lexicon.decode(lexicon.encode([word]))[0] if lexicon.knows(word) else None


def _carried_over(model: Model, old: Lexicon, new: Lexicon, added: Sequence[str]) -> Model:
    """``model`` renumbered from the ``old`` lexicon to the ``new``, with the ``added`` words."""
    return _with_added(model if old.words == new.words else model.renumbered(old, new), new.encode(added))


def _with_added(model: Model, words: Sequence[int]) -> Model:
    """Add those ``words`` that ``model`` lacks, each at least as likely as a word of a uniform model."""
    vocabulary = model.vocabulary()
    lacking = sorted(set(words) - vocabulary)
    if not lacking:
        return model
    uniform = 1 / (len(vocabulary) + len(lacking))
    wanted = min(ADDED_PROBABILITY, ADDED_TOTAL / len(lacking))
    return model.with_words(lacking, math.log(max(uniform, wanted)))


def _report_lost_words(old: Lexicon, new: Lexicon, path: object) -> None:
    if lost := [word for word in old.numbers if not new.knows(word)]:
        log.warning(
            f"{path}: lacks {len(lost)} of the model's {len(old.numbers)} words, which can no longer be recognised: "
            f"{some(lost)}. To add its words to the model's, give it as --words."
        )


def _recompile(recognizer: TrainedSystem, lexicon: Lexicon, model: LanguageModel) -> Graph:
    """Replace the graphs of the first passes, and return that of the last."""
    compile_for = CachedCompiler(lexicon, model)
    for first_pass in recognizer.first_passes:
        if list(first_pass.hmm.phones) == list(lexicon.phones):
            first_pass.replace_graph(compile_for(first_pass.hmm))
        else:
            log.warning("A first pass of this system has other phones than its last, so it keeps its own words.")
    return compile_for(recognizer.hmm)
