"""Finding a speaker's warp factor without a first pass."""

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
    """A speaker's frames ``[T, D]`` with slopes, end to end, at zero mean and unit variance: ``[N, 2 D]``."""
    deltas = Deltas(order=1).to(utterances[0].device)
    return Cmvn(variance=True)(torch.cat([deltas(frames) for frames in utterances]))


class Constant(Transform):
    def __init__(self, value: float) -> None:
        super().__init__()
        self.value = value

    def forward(self, frames: Tensor) -> Tensor:
        return frames.new_full((len(frames), 1), self.value)


@persistent
class WarpClassifier(Transform):
    """Unwarped frames to the speaker's factor ``[T, 1]``. State ``i`` of ``mixtures`` models ``factors[i]``."""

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
        frames = normalised(utterances)
        return self.factors[int(self.mixtures.score(frames).sum(0).argmax())] if len(frames) else 1.0
