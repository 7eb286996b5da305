"""The interface of everything that makes frames."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor


class Transform(torch.nn.Module):
    """Maps one utterance's inputs, each a waveform ``[N]`` or frames ``[T, D]``, to frames ``[T, D']``."""

    def for_speaker(self, utterances: Sequence[Sequence[Tensor]]) -> Callable[..., Tensor]:
        """The function to apply to one speaker, given the inputs of each of their utterances.

        ``utterances`` may be read from disk on each access, so keep statistics and not the frames. The function
        must be one that pickle can send to another rank.
        """
        return self
