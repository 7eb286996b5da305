"""Several acoustic models of one tree, joined frame by frame."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models.base import AcousticModel


@persistent
class Fused(AcousticModel):
    """The weighted sum of the ``models``' log-likelihoods. A frame holds their inputs side by side, ``dims`` wide."""

    def __init__(self, models: Sequence[AcousticModel], dims: Sequence[int], weights: Sequence[float]) -> None:
        super().__init__()
        self.models = list(models)
        self.dims = dims
        self.weights = weights
        self.parts = torch.nn.ModuleList(models)

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        total = None
        for model, own, weight in zip(self.models, frames.split(list(self.dims), dim=1), self.weights):
            scores = model.score(own.contiguous(), states)
            total = weight * scores if total is None else total.add_(scores, alpha=weight)
        assert total is not None
        return total

    def count_parameters(self) -> int:
        return sum(model.count_parameters() for model in self.models)
