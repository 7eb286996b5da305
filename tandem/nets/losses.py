"""The losses of a network that classifies frames.

Each maps linear outputs ``[B, ..., C]`` and targets ``[B, ...]``, where -1 is no target, to the loss and to scores
``[B, ..., C]`` that rank the classes.
"""

from collections.abc import Callable

from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from tandem.errors import TandemError
from tandem.nets.state_bigram import StateBigram


class CrossEntropy(nn.Module):
    """Cross-entropy. In training, the fraction ``label_smoothing`` of each target is spread over all classes."""

    def __init__(self, label_smoothing: float = 0.0) -> None:
        super().__init__()
        self.label_smoothing = label_smoothing

    def forward(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        smoothing = self.label_smoothing if self.training else 0.0
        loss = cross_entropy(outputs.flatten(0, -2), targets.flatten(), ignore_index=-1, label_smoothing=smoothing)
        return loss, outputs


class LatticeFreeMmi(nn.Module):
    """Lattice-free MMI, interpolated with cross-entropy.

    Args:
        bigram: The denominator graph.
        weight: The weight of MMI in the loss, from 0 to 1. Cross-entropy has the rest.
        gaps: Whether an example that lacks some targets still counts, as a padded or partly labelled utterance must.
    """

    def __init__(self, bigram: StateBigram, weight: float, gaps: bool = False) -> None:
        super().__init__()
        self.bigram = bigram
        self.weight = weight
        self.gaps = gaps

    def forward(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        if self.bigram.prior.device != outputs.device:
            self.bigram.to(outputs.device)
        return self.bigram.loss(outputs, targets, self.weight, gaps=self.gaps)


class OwnLoss(nn.Module):
    """A user's loss. Like torch's, it is called with the outputs ``[N, C]`` and targets ``[N]`` of labelled frames.

    Args:
        loss: A function, or a module. A module's parameters are trained with the network's.
    """

    def __init__(self, loss: Callable[[Tensor, Tensor], Tensor]) -> None:
        super().__init__()
        self.loss = loss

    def forward(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        labelled = targets >= 0
        loss = self.loss(outputs[labelled], targets[labelled])
        if not isinstance(loss, Tensor) or loss.numel() != 1:
            found = list(loss.shape) if isinstance(loss, Tensor) else type(loss).__name__
            raise TandemError(f"net.loss gives {found}, and must give a tensor of one number. Return the mean.")
        return loss.reshape(()), outputs
