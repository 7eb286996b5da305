"""Giving an exported model another lexicon, more words or another language model."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TypeVar
from unicodedata import normalize

from tandem.decoding.language_options import (
    GRAPH_NGRAMS,
    NBEST,
    NEURAL_WEIGHT,
    LanguageOptions,
    LmSource,
    WordList,
    graph_limit,
)
from tandem.errors import TandemError, all_at_once, some
from tandem.formats import archive
from tandem.fst.graph import Graph
from tandem.lexicon.dictionary import Entries, letter_case_of, read_lexicon
from tandem.lexicon.lexicon import NOT_WORDS, UNKNOWN, Lexicon
from tandem.lexicon.pieces import PieceLexicon, has_pieces
from tandem.lexicon.pronouncing import in_model_phones, pronounced_alike, read_word_list
from tandem.lm.as_ngrams import ngrams_of
from tandem.lm.from_text import estimate_with_model, new_entries, token_counts
from tandem.lm.language_model import LanguageModel, report_mismatch
from tandem.lm.whole_model import WholeModel
from tandem.ngrams import NgramTable, read_arpa
from tandem.ngrams.pruning import pruned
from tandem.recognizer.graph_cache import CachedCompiler
from tandem.recognizer.trained_system import System, TrainedSystem
from tandem.search.nbest import NeuralRescorer, NeuralWeights

log = logging.getLogger(__name__)

ADDED_PROBABILITY = 1e-3  # of an added word: it is added because it will be said, so it ranks with common words
ADDED_TOTAL = 0.05  # the most that all added words take together, so that a long list does not swamp the rest

Model = TypeVar("Model", LanguageModel, WholeModel)


@dataclass(frozen=True)
class LanguageChange(LanguageOptions):
    """``LanguageOptions`` as they act on an exported model.

    A ``pronounce`` other than ``auto`` also pronounces the words of ``lm`` that the model's own lexicon lacks.
    """

    @property
    def changes_graph(self) -> bool:
        """Whether the decoding graphs may change, those of first passes among them."""
        return bool(self.lexicon or self.words or self.graph_source or self.graph_ngrams)

    @property
    def is_given(self) -> bool:
        changes_neural_lm = self.neural_lm or self.neural_weight or self.neural_nbest
        return bool(self.changes_graph or self.rescoring_source or changes_neural_lm)

    def warn_of_unused(self, has_transcripts: bool = False) -> None:
        """Name the options that need another. ``has_transcripts`` says that ``g2p`` has words to pronounce."""
        if self.lm_order and not self.lm_text:
            log.warning("lm_order has no effect without lm_text: an exported model has no text to estimate from.")
        if self.g2p and not (self.graph_source or has_transcripts):
            log.warning("g2p has no effect here: it pronounces the words of lm, or of the transcripts of `adapt`.")
        if self.neural_revision and not self.neural_lm:
            log.warning("neural_revision has no effect without neural_lm.")

    def apply(self, recognizer: System, dev: Sequence[Sequence[str]] = ()) -> System:
        """The recogniser with the new words and language models. Its first passes get their new graphs in place.

        Args:
            recognizer: The model as it was saved.
            dev: Transcripts that choose how a text's model is mixed with the recogniser's own.
        """
        neural = self._neural_rescorer(recognizer)
        if self.changes_graph or self.rescoring_source:
            recognizer = self._with_ngrams(recognizer, dev)
        return recognizer if neural is recognizer.neural else recognizer.changed(neural=neural)

    def _with_ngrams(self, recognizer: System, dev: Sequence[Sequence[str]]) -> System:
        arpa = read_arpa(Path(self.lm), self.encoding) if self.lm else None
        trained = recognizer.graph_lexicon
        words, pieces, added = self._vocabulary(recognizer, arpa)
        lexicon = pieces or words

        @cache
        def own_lm() -> LanguageModel:
            return _carried_over(recognizer.graph_lm, trained, lexicon, added)

        @cache
        def own_ngrams() -> NgramTable | None:
            table = ngrams_of(own_lm(), lexicon)
            if table is None:
                log.warning("The model's own language model is not a list of n-grams, so it is not mixed or pruned.")
            return table

        def table_of(source: LmSource) -> NgramTable:
            if source.order:
                return estimate_with_model(
                    path=source.path,
                    encoding=self.encoding,
                    lexicon=lexicon,
                    order=max(source.order, pieces.order if pieces else 1),
                    own=own_ngrams(),
                    dev=dev,
                )
            table = arpa if arpa and source == self.graph_source else read_arpa(source.path, self.encoding)
            if bool(pieces) != has_pieces(table.words):
                kinds = ("word pieces", "whole words") if pieces else ("whole words", "word pieces")
                raise TandemError(
                    f"{source.path}: the graph has {kinds[0]}, and this model has {kinds[1]}. "
                    "Give the sentences that it was made of, as --lm-text or --rescore-text."
                )
            report_mismatch(table, lexicon, source.path, set(added))
            return table

        def in_lexicon(kind: type[Model], table: NgramTable, source: LmSource | None) -> Model:
            name = source.path if source else "The language model"
            return _with_added(kind.of(table, lexicon, name), lexicon.encode(added))

        source = self.graph_source
        limit = graph_limit(self.graph_ngrams or GRAPH_NGRAMS, bool(pieces))
        whole = table_of(source) if source else None
        if not source and self.graph_ngrams and own_lm().size > limit:
            whole = own_ngrams()
        graph_lm = in_lexicon(LanguageModel, pruned(whole, limit), source) if whole else own_lm()
        old_lm = recognizer.saved_lm if source else recognizer.graph_lm
        unchanged = lexicon == trained and archive.digest(graph_lm) == archive.digest(old_lm)
        if not (self.lm or unchanged or pieces):
            _report_lost_words(trained, lexicon, self.lexicon)

        rescoring_lm = None
        if self.rescoring_source:
            rescoring_lm = in_lexicon(WholeModel, table_of(self.rescoring_source), self.rescoring_source)
        elif recognizer.rescoring and (unchanged or not source):
            rescoring_lm = _carried_over(recognizer.rescoring[1], trained, lexicon, added)
        elif whole and whole.size > limit:
            rescoring_lm = in_lexicon(WholeModel, whole, source)
        elif recognizer.rescoring and source:
            log.warning(f"The model's rescoring LM would undo {source.path}, so it is left out. Give one to rescore.")
        return recognizer.changed(
            graph=recognizer.graph if unchanged else _recompile(recognizer, lexicon, graph_lm),
            lexicon=words,
            pieces=pieces,
            language_model=graph_lm,
            rescoring=[graph_lm, rescoring_lm] if rescoring_lm else [],
        )

    def _neural_rescorer(self, recognizer: TrainedSystem) -> NeuralRescorer | None:
        """A new model takes over the weights and the list size of any that the recogniser has."""
        neural = recognizer.neural
        if self.neural_lm:
            from tandem.lm.causal_lm import CausalLm
            from tandem.lm.causal_lm_files import find_causal_lm

            scorer = CausalLm.read(find_causal_lm(str(self.neural_lm), self.neural_revision))
            scorer.device = recognizer.model.device
            scorer.prepare()
            untuned = NeuralRescorer(scorer, NBEST, NeuralWeights(NEURAL_WEIGHT, NEURAL_WEIGHT))
            neural = replace(neural or untuned, scorer=scorer)
        if neural and self.neural_weight:
            neural = replace(neural, weights=NeuralWeights(float(self.neural_weight), float(self.neural_weight)))
        if neural and self.neural_nbest:
            neural = replace(neural, count=int(self.neural_nbest))
        if not neural and (self.neural_weight or self.neural_nbest):
            log.warning("The weight and the list size of a neural language model have no effect, since there is none.")
        return neural

    def aligning_lexicon(self, trained: Lexicon) -> Lexicon:
        """The changed lexicon for alignment: words that a given lexicon lacks keep their entries from ``trained``."""
        lexicon = trained
        if self.lexicon:
            given = self._given_lexicon(trained)
            kept = {word: variants for word, variants in trained.entries().items() if not given.knows(word)}
            lexicon = trained.with_entries(kept | given.entries())
        return self._with_words(lexicon)[0]

    def _vocabulary(
        self, recognizer: TrainedSystem, arpa: NgramTable | None
    ) -> tuple[Lexicon, PieceLexicon | None, list[str]]:
        """The lexicon of whole words, any of pieces, and the words that the language model must come to have."""
        trained = recognizer.lexicon
        pieces = recognizer.pieces
        if pieces and arpa and not has_pieces(arpa.words):
            log.warning(f"{self.lm}: has only whole words, so no new ones are built. --lm-text would keep the pieces.")
            words, added = replace(self, g2p=True)._decoding_lexicon(trained, arpa.words)
            return words, None, added
        words, added = self._decoding_lexicon(trained, arpa.words if arpa and not pieces else [])
        if pieces is None:
            return words, None, added

        # A word gets an entry of its own if the user says how it sounds, or if no pieces can write it.
        entries = words.entries()
        before = trained.entries()
        respelt = {word for word in entries.keys() & before.keys() if entries[word] != before[word]}
        unwritten = {word for word in entries if not pieces.knows(word) and pieces.divide([word]) == [UNKNOWN]}
        added = sorted({*added, *respelt})
        pieces = pieces.with_whole_words({word: entries[word] for word in (*added, *unwritten)}, seen=entries)
        if self.lexicon and words.probabilities:
            pieces = replace(pieces, probabilities=(pieces.probabilities or {}) | words.probabilities)
        return words, pieces, added

    def _decoding_lexicon(self, trained: Lexicon, lm_words: Sequence[str]) -> tuple[Lexicon, list[str]]:
        """The lexicon, and those of its words that the language model must come to have."""
        lexicon = self._given_lexicon(trained) if self.lexicon else trained
        new_words = [] if self.lm else [word for word in lexicon.numbers if not trained.knows(word)]
        if self.g2p or (self.pronounce != "auto" and not self.lexicon):
            lacking = [word for word in lm_words if not lexicon.knows(word) and word.lower() not in NOT_WORDS]
            lexicon = lexicon.with_entries(lexicon.entries() | pronounced_alike(lacking, lexicon, self.pronounce))
        lexicon, listed = self._with_words(lexicon)
        if self.lm_text:
            tokens = token_counts(Path(self.lm_text), self.encoding)
            guessed = new_entries(tokens, lexicon, self.lm_text, self.pronounce)
            log.info(f"{len(guessed):,} words of {self.lm_text} join the lexicon")
            lexicon = lexicon.with_entries(lexicon.entries() | guessed)
        return lexicon, sorted({*new_words, *listed})

    def _given_lexicon(self, trained: Lexicon) -> Lexicon:
        assert self.lexicon
        with all_at_once():
            entries, probabilities = read_lexicon(Path(self.lexicon), self.encoding)
        lexicon = trained.with_entries(in_model_phones(entries, trained, self.lexicon))
        letter_case = trained.letter_case or letter_case_of(entries)
        return replace(lexicon, probabilities=probabilities or trained.probabilities, letter_case=letter_case)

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

    def _read_words(self, source: WordList, lexicon: Lexicon) -> Entries:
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
