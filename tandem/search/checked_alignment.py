"""Forced alignment that does not take the transcript on trust.

An utterance is first decoded as any sequence of phones. That path's frame scores are the yardstick for the
transcript's. Less a penalty, they also stand in for the garbage phone, which then covers unknown words, and any speech
before and after the text, whether or not training met such words.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.hmm.compiler import open_transcript_graph, phone_loop_graph
from tandem.hmm.hmm import Hmm, Spans
from tandem.lexicon.lexicon import GARBAGE, SILENCE, Lexicon
from tandem.models.base import AcousticModel
from tandem.search.decoder import ALIGNMENT_WEIGHTS, Decoder, aligned_lattices
from tandem.search.engine import Engine
from tandem.search.options import Beams, Weights

FILLER_PENALTY = 2.0  # nats a frame: more than a right transcript falls short of free phones, less than a wrong one
FILLER_COST = 5.0  # of each stretch of untranscribed speech, in graph units, so that a breath stays in its pause
# Wide enough to keep waiting for the text while untranscribed speech happens to match its first words.
CHECKED_BEAMS = Beams(beam=60.0, lattice_beam=0.0, max_active=1 << 20, min_active=0)
PHONE_LOOP_BEAMS = Beams(beam=10.0, lattice_beam=0.0, max_active=1000, min_active=50)
# The penalties, beams and scores here suit models whose tuned LM weight is up to this, as those of cepstra are.
# Wider features give log-likelihoods that differ more, in step with their LM weight, and these are scaled down.
USUAL_LM_WEIGHT = 15.0
PHONE_LOOP_FRAMES = 3000  # are decoded at once, to bound the memory of all states' scores


class CheckedPath(NamedTuple):
    """An alignment, and how well the transcript fits the audio."""

    labels: np.ndarray  # [T]
    words: Spans  # of the transcript
    untranscribed: Spans  # speech before and after it
    score: float
    """Log-likelihood ratio of the transcript to free phones, per frame of speech from its first word to its last."""


class CheckedAligner:
    """Aligns transcripts with one model, and scores each against free phone recognition.

    Args:
        model: Scores the frames.
        hmm: That of ``model``.
        engine: Searches.
        weights: Of the transcript's search.
        beams: Of that search.
        tuned_lm_weight: That with which ``model`` recognises best, which tells the scale of its scores.
    """

    def __init__(
        self,
        model: AcousticModel,
        hmm: Hmm,
        engine: Engine,
        weights: Weights = ALIGNMENT_WEIGHTS,
        beams: Beams = CHECKED_BEAMS,
        tuned_lm_weight: float = USUAL_LM_WEIGHT,
    ) -> None:
        if tuned_lm_weight > USUAL_LM_WEIGHT:
            model = _Scaled(model, USUAL_LM_WEIGHT / tuned_lm_weight)
        self.hmm = hmm
        self.engine = engine
        self.weights = weights
        self.beams = beams
        self.model = _WithFiller(model, hmm)
        self.phone_loop = Decoder(model, hmm, phone_loop_graph(hmm), ALIGNMENT_WEIGHTS, PHONE_LOOP_BEAMS, engine)

    def __call__(self, frames: Tensor, words: Sequence[int], lexicon: Lexicon) -> CheckedPath | None:
        """Align ``frames`` ``[T, D]`` with ``words`` of ``lexicon``. None if no path fits."""
        if not len(frames):
            return None
        blocks = [self.phone_loop([block])[0] for block in frames.split(PHONE_LOOP_FRAMES)]
        free_arcs = np.concatenate([lattice.best_frames(ALIGNMENT_WEIGHTS) for lattice in blocks])
        filler_scores = torch.from_numpy(free_arcs["acoustic"] - np.float32(FILLER_PENALTY)).to(frames)
        filler = len(lexicon.words)  # a word number that no word has
        graph = open_transcript_graph(words, lexicon, self.hmm, filler, FILLER_COST)
        extended = torch.cat([frames, filler_scores[:, None]], dim=1)
        (lattice,) = aligned_lattices(self.model, self.hmm, [graph], [extended], self.engine, self.weights, self.beams)
        if lattice is None:
            return None
        path = lattice.best_path(self.weights)
        spans = self.hmm.word_spans(path.labels, path.words)
        text = Spans(*(column[spans.unit != filler] for column in spans))
        untranscribed = Spans(*(column[spans.unit == filler] for column in spans))
        score = self._score(lattice.best_frames(self.weights), free_arcs, text)
        return CheckedPath(path.labels, text, untranscribed, score)

    def _score(self, forced: np.ndarray, free: np.ndarray, text: Spans) -> float:
        """From the arcs ``[T]`` of both paths. Unknown words, and frames that both take for silence, do not count."""
        label_phone = self.hmm.tree.state_phone[self.hmm.labels.state]
        forced_phone = label_phone[forced["label"]]
        free_phone = label_phone[free["label"]]
        counted = (forced_phone != GARBAGE) & ((forced_phone != SILENCE) | (free_phone != SILENCE))
        counted[: text.start.min(initial=len(counted))] = False
        counted[text.end.max(initial=0) :] = False
        ratios = (forced["acoustic"] - free["acoustic"])[counted]
        return float(ratios.mean(dtype=np.float64)) if len(ratios) else 0.0


class _Scaled(AcousticModel):
    """``model``, with its scores multiplied by ``scale``."""

    def __init__(self, model: AcousticModel, scale: float) -> None:
        super().__init__()
        self.model = model
        self.scale = scale

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        return self.scale * self.model.score(frames, states)


class _WithFiller(AcousticModel):
    """``model``, for frames that carry the score of the garbage states as a last column."""

    is_garbage: Tensor

    def __init__(self, model: AcousticModel, hmm: Hmm) -> None:
        super().__init__()
        self.model = model
        self.register_buffer("is_garbage", torch.from_numpy(hmm.tree.state_phone == GARBAGE).to(model.device))

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        scores = self.model.score(frames[:, :-1].contiguous(), states)
        scores[:, self.is_garbage if states is None else self.is_garbage[states]] = frames[:, -1:]
        return scores
