"""The one forced aligner, which serves training, ``tandem align`` and ``tandem adapt``."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tandem.fst.graph import Graph
from tandem.hmm.compiler import open_transcript_graph, transcript_graph
from tandem.hmm.hmm import Hmm, Spans
from tandem.lexicon.lexicon import Lexicon
from tandem.models.base import AcousticModel
from tandem.search.decoder import ALIGNMENT_BEAMS, ALIGNMENT_WEIGHTS, aligned_lattices
from tandem.search.engine import Engine
from tandem.search.lattice import Lattice
from tandem.search.options import with_settings
from tandem.search.transcript_check import CHECKED_BEAMS, FILLER_COST, USUAL_LM_WEIGHT, TranscriptCheck

CACHED_GRAPHS = 10_000  # later transcripts compile theirs each time, so memory does not follow the corpus

GraphCache = dict[tuple[int, ...], Graph]
"""The graphs of transcripts, by their word numbers."""


class TranscriptFit(NamedTuple):
    """Where a transcript lies in its utterance, and how well it explains the speech."""

    words: Spans  # of the transcript
    untranscribed: Spans  # speech before and after it
    score: float
    """Log-likelihood ratio of the transcript to free phones, per 10 ms of speech from its first word to its last."""
    ratios: np.ndarray
    """That ratio at each frame ``[T]``, as ``TranscriptCheck.ratios`` gives it."""


class AlignedPath(NamedTuple):
    """One utterance's ``labels`` ``[T]``, and the ``fit`` of its transcript if that was checked."""

    labels: np.ndarray
    fit: TranscriptFit | None


class Aligner:
    """Aligns frames with transcripts, under one model. Several threads may call it at once.

    Args:
        model: The acoustic model that scores the frames.
        hmm: The topology, tree and transitions that the model was trained with.
        lexicon: Pronounces the transcripts.
        engine: The search engine that finds each path.
        check: Whether each transcript is compared with free phones, and may leave out speech before and after it.
            That takes a second search. Without it, the transcript is trusted to cover the whole utterance.
        tuned_lm_weight: The weight with which ``model`` recognises best, which tells the check the scale of its scores.
        search: Values for fields of ``Weights`` and ``Beams``, in place of the usual ones.
        graphs: Keeps the compiled transcripts, for later aligners that have the same tree, lexicon and ``check``.
    """

    def __init__(
        self,
        model: AcousticModel,
        hmm: Hmm,
        lexicon: Lexicon,
        engine: Engine,
        *,
        check: bool = False,
        tuned_lm_weight: float = USUAL_LM_WEIGHT,
        search: Mapping[str, float] | None = None,
        graphs: GraphCache | None = None,
    ) -> None:
        self.check = TranscriptCheck(model, hmm, engine, tuned_lm_weight) if check else None
        self.model = self.check.model if self.check else model
        self.hmm = hmm
        self.lexicon = lexicon
        self.engine = engine
        usual_beams = CHECKED_BEAMS if check else ALIGNMENT_BEAMS
        self.weights, self.beams = with_settings(ALIGNMENT_WEIGHTS, usual_beams, search or {})
        self._graphs = graphs
        self._filler = len(lexicon.words)  # the word number of untranscribed speech, which no word has

    def __call__(self, utterances: Sequence[Tensor], transcripts: Sequence[Sequence[int]]) -> list[AlignedPath | None]:
        """Align a batch of utterances.

        Args:
            utterances: The frames ``[T, D]`` of each.
            transcripts: The words of each, as the lexicon's numbers.

        Returns:
            Each utterance's best path through its transcript, or None if there is none even with a wider beam.
        """
        numbers = [number for number, frames in enumerate(utterances) if len(frames)]
        scored = [utterances[number] for number in numbers]
        free_paths = {}
        if self.check:
            free_paths = {number: self.check.free_phones(utterances[number]) for number in numbers}
            scored = [self.check.with_filler(utterances[number], free_paths[number]) for number in numbers]
        paths: list[AlignedPath | None] = [None] * len(utterances)
        if not numbers:
            return paths
        lattices = aligned_lattices(
            self.model,
            self.hmm,
            graphs=[self._graph(transcripts[number]) for number in numbers],
            utterances=scored,
            engine=self.engine,
            weights=self.weights,
            beams=self.beams,
        )
        for number, lattice in zip(numbers, lattices):
            if lattice is not None:
                paths[number] = self._best_path(lattice, free_paths.get(number))
        return paths

    def _graph(self, words: Sequence[int]) -> Graph:
        if self._graphs and (cached := self._graphs.get(tuple(words))) is not None:
            return cached
        if self.check:
            graph = open_transcript_graph(words, self.lexicon, self.hmm, self._filler, FILLER_COST)
        else:
            graph = transcript_graph(words, self.lexicon, self.hmm)
        if self._graphs is not None and len(self._graphs) < CACHED_GRAPHS:
            self._graphs[tuple(words)] = graph
        return graph

    def _best_path(self, lattice: Lattice, free_arcs: np.ndarray | None) -> AlignedPath:
        """``free_arcs`` ``[T]`` are those of the utterance's free phones, if its transcript is checked."""
        path = lattice.best_path(self.weights)
        if self.check is None or free_arcs is None:
            return AlignedPath(path.labels, fit=None)
        spans = self.hmm.word_spans(path.labels, path.words)
        words = Spans(*(column[spans.unit != self._filler] for column in spans))
        untranscribed = Spans(*(column[spans.unit == self._filler] for column in spans))
        forced = lattice.best_frames(self.weights)
        score = self.check.score(forced, free_arcs, words)
        fit = TranscriptFit(words, untranscribed, score, self.check.ratios(forced, free_arcs))
        return AlignedPath(path.labels, fit)
