"""The hybrid model: a network's posteriors, divided by the priors."""

import torch
from torch import Tensor

from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.models.base import AcousticModel


@persistent
class Hybrid(AcousticModel):
    """Takes log posteriors as its frames, so that streams can be combined before it.

    ``classes`` ``[S]`` gives the network output that stands for each tied state; ``log_priors`` is ``[outputs]``.
    """

    classes: Tensor
    log_priors: Tensor

    def __init__(self, classes: Tensor, log_priors: Tensor) -> None:
        super().__init__()
        self.register_buffer("classes", classes.long())
        self.register_buffer("log_priors", log_priors.float())

    @classmethod
    def from_counts(cls, classes: Tensor, counts: Tensor, prior_scale: float = 1.0) -> "Hybrid":
        """An output that training never saw gets the largest prior, so that dividing by it cannot promote it."""
        counts = torch.where(counts > 0, counts, counts.max()).double()
        return cls(classes, prior_scale * (counts / counts.sum()).log())

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        if frames.shape[1] != len(self.log_priors):
            raise TandemError(
                f"A hybrid model of {len(self.log_priors)} classes was given {frames.shape[1]} posteriors. "
                "Give it the outputs of a network that was trained on its own tree."
            )
        classes = self.classes if states is None else self.classes[states]
        return frames.index_select(1, classes) - self.log_priors[classes]

    def count_parameters(self) -> int:
        return len(self.log_priors)
