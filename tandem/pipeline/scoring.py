"""Decoding the sets of a corpus with an exported model, as a run decodes them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from lhotse.cut import Cut
from torch import Tensor

from tandem.audio.timeline import Timeline
from tandem.corpora.cuts import describe, load_cut
from tandem.corpora.shortened import ShortenedAudio
from tandem.corpora.utterances import speaker_ranges
from tandem.decoding.rounds import tune_in_rounds
from tandem.decoding.tuning import tune
from tandem.errors import some
from tandem.evaluation.references import plain_words
from tandem.evaluation.wer import count_errors, tokens
from tandem.frames.ragged import Ragged
from tandem.pipeline.results import DecodedSet
from tandem.recognizer.recognizer import Recognizer
from tandem.runtime.threads import Lazy, thread_map
from tandem.search.lattice import Lattice
from tandem.search.options import Weights
from tandem.steps.corpora import Corpus

log = logging.getLogger(__name__)


@dataclass
class CorpusSet:
    """The ``cuts`` of the set ``name`` of ``corpus``, sorted by speaker."""

    corpus: Corpus
    name: str
    cuts: Sequence[Cut]
    scratch: Path
    """A folder for its lattices."""

    def __post_init__(self) -> None:
        self.utterances = list(map(describe, self.cuts))
        self.timelines = [Timeline()] * len(self.cuts)
        """Where each utterance's surplus silence was cut out. Decoding fills it in."""
        self._audio = ShortenedAudio(self.cuts)
        self._decodings = 0

    def lattices(self, recognizer: Recognizer) -> Sequence[Lattice]:
        """Each utterance's, read from disk on access. All of a speaker is normalised together."""
        complete = []

        def of_speaker(indices: range) -> list[Lattice]:
            return recognizer.lattices(self._frames(recognizer, indices))

        def arcs() -> Iterator[np.ndarray]:
            for lattice in chain.from_iterable(thread_map(of_speaker, speaker_ranges(self.utterances), self.name)):
                complete.append(lattice.complete)
                yield lattice.arcs

        recognizer.decoder  # noqa: B018  (made now, so that the threads share it)
        self._decodings += 1
        self.scratch.mkdir(parents=True, exist_ok=True)
        path = self.scratch / f"{self._decodings}.bin"
        Ragged.write(path, arcs())
        stored = Ragged.read(path)
        return Lazy(lambda index: Lattice(stored[index], complete[index]), range(len(stored)))

    def tuned(self, recognizer: Recognizer) -> tuple[Recognizer, Sequence[Lattice]]:
        """``recognizer`` with the weights that do best here and its confidences calibrated here, and the lattices."""
        decoded: dict[float, Sequence[Lattice]] = {}

        def with_weights(weights: Weights) -> Recognizer:
            changed = replace(recognizer, weights=weights)
            changed.engine = recognizer.engine
            return changed

        def best_after(searched: Weights) -> Weights:
            searcher = with_weights(searched)
            decoded[searched.lm_weight] = self.lattices(searcher)
            return self._best_weights(searcher, decoded[searched.lm_weight])

        best, searched = tune_in_rounds(recognizer.weights, best_after)
        tuned = with_weights(best)
        lattices = decoded[searched.lm_weight]
        tuned.calibration = self.read_off(tuned, lattices).calibration()
        return tuned, lattices

    def read_off(self, recognizer: Recognizer, lattices: Sequence[Lattice]) -> DecodedSet:
        """The best words of ``lattices`` under the weights of ``recognizer``."""
        lexicon = recognizer.lexicon
        weights = recognizer.weights
        pairs = list(zip(self.utterances, lattices))
        if unfinished := [utterance.id for utterance, lattice in pairs if not lattice.complete]:
            log.warning(
                f"The search reached no final state in {len(unfinished)} utterances of {self.name}, "
                f"so their best partial results are scored: {some(unfinished)}. A wider --beam may help."
            )
        spoken = (lexicon.encode(plain_words(utterance.words)) for utterance in self.utterances)
        return DecodedSet(
            self.corpus,
            self.name,
            self.utterances,
            words=[lexicon.decode(lattice.best_words(weights)) for lattice in lattices],
            oracle_errors=sum(lattice.oracle_errors(words) for words, lattice in zip(spoken, lattices)),
            partial=unfinished,
            posteriors=[lattice.confidences(weights).tolist() for lattice in lattices],
        )

    def _frames(self, recognizer: Recognizer, indices: range) -> Sequence[Tensor]:
        def waveform(rate: int, index: int) -> Tensor:
            samples, self.timelines[index] = self._audio.read(self.cuts[index], rate)
            return samples

        first = self.cuts[indices[0]]
        recognizer.bandwidth.check(first.id, load_cut(first, first.sampling_rate).numpy(), first.sampling_rate)
        return recognizer.stream(lambda rate: Lazy(partial(waveform, rate), indices), recognizer.model.device)

    def _best_weights(self, recognizer: Recognizer, lattices: Sequence[Lattice]) -> Weights:
        def errors_of(index: int, grid: Sequence[Weights]) -> list[int]:
            spoken = tokens(self.utterances[index].words, self.corpus.unit)
            texts = [tuple(recognizer.lexicon.decode(lattices[index].best_words(weights))) for weights in grid]
            errors = {text: count_errors(spoken, tokens(text, self.corpus.unit)).errors for text in set(texts)}
            return [errors[text] for text in texts]

        def total_errors(grid: Sequence[Weights]) -> list[int]:
            counts = thread_map(lambda index: errors_of(index, grid), range(len(lattices)), "tune")
            return np.sum(list(counts), axis=0).tolist()

        return tune(total_errors, recognizer.weights)
