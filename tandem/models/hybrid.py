"""The hybrid model: a network's posteriors, divided by the priors."""

import torch
from torch import Tensor

from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.models.base import AcousticModel


@persistent
class Hybrid(AcousticModel):
    """Turns a network's log posteriors into scaled log-likelihoods, by subtracting the log priors.

    Its frames are the log posteriors ``[T, outputs]``, so that streams can be combined before it.

    Args:
        classes: The network output that stands for each tied state, ``[S]``.
        log_priors: What is subtracted from each output, ``[outputs]``.
    """

    framewise = True
    classes: Tensor
    log_priors: Tensor

    def __init__(self, classes: Tensor, log_priors: Tensor) -> None:
        super().__init__()
        self.register_buffer("classes", classes.long())
        self.register_buffer("log_priors", log_priors.float())

    @classmethod
    def from_counts(cls, classes: Tensor, counts: Tensor, prior_scale: float = 1.0) -> "Hybrid":
        """Estimate the priors from the training targets.

        An output that training never saw gets the largest prior, so that dividing by it cannot promote it.

        Args:
            classes: The network output that stands for each tied state, ``[S]``.
            counts: The training frames of each output, ``[outputs]``.
            prior_scale: The factor on the log priors.
        """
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
