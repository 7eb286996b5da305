"""What lets an ``Aligner`` check a transcript, and not take it on trust.

An utterance is first decoded as any sequence of phones. That path's frame scores are the yardstick for the
transcript's. Less a penalty, they also stand in for the garbage phone, which then covers unknown words, and any speech
before and after the text, whether or not training met such words.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from tandem.hmm.clock import USUAL_CLOCK
from tandem.hmm.compiler import phone_loop_graph
from tandem.hmm.hmm import Hmm, Spans
from tandem.lexicon.lexicon import GARBAGE, SILENCE
from tandem.models.base import AcousticModel
from tandem.search.decoder import ALIGNMENT_WEIGHTS, Decoder
from tandem.search.engine import Engine
from tandem.search.options import Beams

FILLER_PENALTY = 2.0  # nats in 10 ms: more than a right transcript falls short of free phones, less than a wrong one
FILLER_COST = 5.0  # of each stretch of untranscribed speech, in graph units, so that a breath stays in its pause
# Wide enough to keep waiting for the text while untranscribed speech happens to match its first words.
CHECKED_BEAMS = Beams(beam=60.0, lattice_beam=0.0, max_active=1 << 20, min_active=0)
PHONE_LOOP_BEAMS = Beams(beam=10.0, lattice_beam=0.0, max_active=1000, min_active=50)
# The penalties, beams and scores here suit models whose tuned LM weight is up to this, as those of cepstra are.
# Wider features give log-likelihoods that differ more, in step with their LM weight, and these are scaled down.
USUAL_LM_WEIGHT = 15.0
PHONE_LOOP_FRAMES = 3000  # are decoded at once, to bound the memory of all states' scores

POOR_SCORE = -4.0  # nats in 10 ms; right transcripts of clean speech lie above -2.5, and wrong ones mostly below -7
OUTLIER_DEVIATIONS = 5.0  # robust standard deviations below the median
LEAST_DEVIATION = 0.3  # nats in 10 ms, so that in a uniform corpus a slight difference makes no outlier
LEAST_FOR_OUTLIERS = 10  # utterances
MAD_TO_DEVIATION = 1.4826  # for a normal distribution


class TranscriptCheck:
    """Decodes free phones, and scores a transcript's path against them.

    Args:
        model: The acoustic model that scores the frames.
        hmm: The topology, tree and transitions that the model was trained with.
        engine: The search engine that finds the free phones.
        tuned_lm_weight: The weight with which ``model`` recognises best, which tells the scale of its scores.
    """

    def __init__(self, model: AcousticModel, hmm: Hmm, engine: Engine, tuned_lm_weight: float) -> None:
        if tuned_lm_weight > USUAL_LM_WEIGHT:
            model = _Scaled(model, USUAL_LM_WEIGHT / tuned_lm_weight)
        self.hmm = hmm
        self.frame_length = hmm.clock.step / USUAL_CLOCK.step
        """In the 10 ms that penalties and scores are given for."""
        self.model: AcousticModel = _WithFiller(model, hmm)
        """Scores the frames that ``with_filler`` gives."""
        self.phone_loop = Decoder(
            model, hmm, phone_loop_graph(hmm), weights=ALIGNMENT_WEIGHTS, beams=PHONE_LOOP_BEAMS, engine=engine
        )

    def free_phones(self, frames: Tensor) -> np.ndarray:
        """The lattice arcs ``[T]`` of the best sequence of any phones, for one or more ``frames`` ``[T, D]``."""
        lattices = [self.phone_loop([block])[0] for block in frames.split(PHONE_LOOP_FRAMES)]
        return np.concatenate([lattice.best_frames(ALIGNMENT_WEIGHTS) for lattice in lattices])

    def with_filler(self, frames: Tensor, free: np.ndarray, penalty: float = FILLER_PENALTY) -> Tensor:
        """``frames`` ``[T, D]`` with a last column for garbage: the score of the ``free`` arcs, less ``penalty``."""
        filler_scores = torch.from_numpy(free["acoustic"] - np.float32(penalty * self.frame_length)).to(frames)
        return torch.cat([frames, filler_scores[:, None]], dim=1)

    def ratios(self, forced: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The log-likelihood ratio ``[T]`` of the ``forced`` arcs to the ``free`` ones, in nats for each 10 ms."""
        return (forced["acoustic"] - free["acoustic"]) / self.frame_length

    def score(self, forced: np.ndarray, free: np.ndarray, text: Spans) -> float:
        """The mean log-likelihood ratio of a transcript to free phones, in nats for each 10 ms.

        Unknown words do not count, and nor do frames that both paths take for silence.

        Args:
            forced: The arcs ``[T]`` of the transcript's path.
            free: The arcs ``[T]`` of the free phones.
            text: The transcript's words. Frames before the first and after the last do not count.
        """
        label_phone = self.hmm.tree.state_phone[self.hmm.labels.state]
        forced_phone = label_phone[forced["label"]]
        free_phone = label_phone[free["label"]]
        counted = (forced_phone != GARBAGE) & ((forced_phone != SILENCE) | (free_phone != SILENCE))
        counted[: text.start.min(initial=len(counted))] = False
        counted[text.end.max(initial=0) :] = False
        ratios = (forced["acoustic"] - free["acoustic"])[counted]
        return float(ratios.mean(dtype=np.float64)) / self.frame_length if len(ratios) else 0.0


def least_usual_score(scores: Sequence[float]) -> float:
    """The score below which an utterance is an outlier: poor in itself, or far below the others' ``scores``."""
    if len(scores) < LEAST_FOR_OUTLIERS:
        return POOR_SCORE
    median = np.median(scores)
    deviation = max(MAD_TO_DEVIATION * np.median(np.abs(np.subtract(scores, median))), LEAST_DEVIATION)
    return max(float(median - OUTLIER_DEVIATIONS * deviation), POOR_SCORE)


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
