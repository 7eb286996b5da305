"""The interface of everything that makes frames."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import torch
from torch import Tensor


class Transform(torch.nn.Module):
    """Maps one utterance's inputs to frames: a front end, a normalisation, a projection or a network.

    A subclass gives ``forward``. It takes one tensor for each source of its step, a waveform ``[N]`` in [-1, 1] or
    frames ``[T, D]``, and returns frames ``[T, D']``. One that adapts to the speaker overrides ``for_speaker``.

    One that takes the waveform has the attributes ``sample_rate``, in hertz, and ``shift``, the samples between frames.
    To be saved, a subclass is marked ``@persistent`` and keeps each constructor argument in an attribute of the same
    name. docs/adding-a-feature.md has a whole example.
    """

    costly: ClassVar[bool] = False
    """Whether an exported model holds a speaker's frames however wide they are, so as never to compute them twice.

    It then computes them on all threads, an utterance to each.
    """

    def for_speaker(self, utterances: Sequence[Sequence[Tensor]]) -> Callable[..., Tensor]:
        """Adapt to one speaker, as CMVN and fMLLR do. By default all speakers get the transform itself.

        It must leave the transform unchanged, as several threads may each adapt it to a speaker at once.

        Args:
            utterances: For each of the speaker's utterances, the arguments of ``forward``. They may be read from disk
                on each access, so keep statistics and not the frames.

        Returns:
            What to call in place of ``forward`` on this speaker's utterances. Pickle must be able to send it to
            another rank, so a module or a ``functools.partial`` will do, and a lambda will not.
        """
        return self
