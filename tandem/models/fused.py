"""Several acoustic models of one tree, joined frame by frame."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models.base import AcousticModel


@persistent
class Fused(AcousticModel):
    """Scores a frame by the weighted sum of several models' log-likelihoods.

    Args:
        models: Models of the same tied states.
        dims: The dimension of each model's input. A frame holds these inputs side by side.
        weights: The factor on each model's log-likelihoods.
    """

    def __init__(self, models: Sequence[AcousticModel], dims: Sequence[int], weights: Sequence[float]) -> None:
        super().__init__()
        self.models = list(models)
        self.dims = dims
        self.weights = weights
        self.framewise = all(model.framewise for model in models)
        self.parts = torch.nn.ModuleList(models)

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        total = None
        for model, model_frames, weight in zip(self.models, frames.split(list(self.dims), dim=1), self.weights):
            scores = model.score(model_frames.contiguous(), states)
            total = weight * scores if total is None else total.add_(scores, alpha=weight)
        assert total is not None
        return total

    def count_parameters(self) -> int:
        return sum(model.count_parameters() for model in self.models)
