"""Finding a speaker's VTLN warp factor without a first pass."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models.gmm import Gmm
from tandem.runtime.threads import spread_out
from tandem.transforms.base import Transform
from tandem.transforms.cmvn import Cmvn
from tandem.transforms.context import Deltas

MAX_FRAMES = 6000  # of a speaker: ample for one number


def normalised(utterances: Sequence[Tensor]) -> Tensor:
    """A speaker's frames ``[T, D]`` with deltas, end to end, at zero mean and unit variance: ``[N, 2 D]``."""
    deltas = Deltas(order=1).to(utterances[0].device)
    return Cmvn(variance=True)(torch.cat([deltas(frames) for frames in utterances]))


class Constant(Transform):
    """Gives ``value`` for each frame: ``[T, D]`` to ``[T, 1]``."""

    def __init__(self, value: float) -> None:
        super().__init__()
        self.value = value

    def forward(self, frames: Tensor) -> Tensor:
        return frames.new_full((len(frames), 1), self.value)


@persistent
class WarpClassifier(Transform):
    """Finds a speaker's warp factor from their unwarped frames ``[T, D]``, and gives it for each frame, ``[T, 1]``.

    Args:
        mixtures: A GMM of ``normalised`` frames, whose state ``i`` models the speakers who need ``factors[i]``.
        factors: The warp factors to choose from.
    """

    def __init__(self, mixtures: Gmm, factors: Sequence[float]) -> None:
        super().__init__()
        self.mixtures = mixtures
        self.factors = factors

    def for_speaker(self, utterances: Sequence[Sequence[Tensor]]) -> Callable[..., Tensor]:
        chosen: list[Tensor] = []
        for index in spread_out(len(utterances)):
            if sum(map(len, chosen)) < MAX_FRAMES:
                chosen.append(utterances[index][0])
        return Constant(self.classify(chosen))

    def classify(self, utterances: Sequence[Tensor]) -> float:
        """The most likely factor for one speaker's ``utterances`` ``[T, D]``, or 1 if they have no frames."""
        frames = normalised(utterances)
        if not len(frames):
            return 1.0
        log_likelihoods = self.mixtures.score(frames).sum(0)
        return self.factors[int(log_likelihoods.argmax())]
