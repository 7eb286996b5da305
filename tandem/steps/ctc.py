"""Decoding the posteriors of a network that was trained by CTC."""

from typing import ClassVar

from pydantic import model_validator

from tandem.steps.alignments import FlatStart, Shape
from tandem.steps.base import Runner
from tandem.steps.networks import Output, TranscriptNetwork
from tandem.steps.roles import Aligned, ModelAndHmm, System

CTC_TOPOLOGY = Shape(states=2, skips=True, silence_states=1)
"""A phone is one or more frames of itself and then any number of blanks. Silence is blanks alone."""


class CtcSystem(System):
    """A CTC network's posteriors, decoded with the lexicon and the language model.

    CTC's paths are those of an HMM whose moves cost nothing, so it needs no search of its own. Unlike CTC's own
    rule, two equal phones in a row need no blank between them.

    Args:
        features: The ``log_posteriors`` of a ``transcript_network``, whose output 0 is the blank.
        blank_penalty: Is subtracted from the blank's log posterior in each frame.
    """

    kind: ClassVar[str] = "ctc"
    features: Output
    blank_penalty: float = 0.0

    @model_validator(mode="after")
    def _has_ctc_posteriors(self) -> "CtcSystem":
        if not isinstance(self.features.network, TranscriptNetwork) or self.features.chosen != "log_posteriors":
            raise ValueError("features must be the log_posteriors of a network of kind transcript_network")
        return self

    @property
    def tying(self) -> Aligned:
        """Only its monophone HMM is used, and none of its labels."""
        network = self.features.network
        assert isinstance(network, TranscriptNetwork)
        return FlatStart(data=network.data, features=network.features, lexicon=network.lexicon, topology=CTC_TOPOLOGY)

    def build(self, runner: Runner) -> ModelAndHmm:
        from dataclasses import replace

        import numpy as np
        import torch

        from tandem.lexicon.lexicon import SILENCE
        from tandem.models.hybrid import Hybrid

        hmm = runner.get(self.tying).hmm
        blank = SILENCE  # no transcript has the silence phone, so its number is free
        outputs = np.where(hmm.tree.state_part == 0, hmm.tree.state_phone, blank)
        penalties = torch.zeros(len(hmm.phones))
        penalties[blank] = self.blank_penalty
        free_moves = replace(hmm, transitions=np.zeros_like(hmm.transitions))
        return ModelAndHmm(Hybrid(torch.from_numpy(outputs), penalties), free_moves)
