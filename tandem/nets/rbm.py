"""Layer-by-layer pre-training with restricted Boltzmann machines."""

from typing import Any, cast

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from tandem.nets.mlp import Mlp

LEARNING_RATES = {True: 0.01, False: 0.1}  # by whether the visible units are Gaussian, which need a lower one
WIDEST_AT_FULL_RATE = 512  # hidden units over Gaussian ones
MOMENTUM = 0.9
WEIGHT_DECAY = 2e-4


def gaussian_rate_share(width: int) -> float:
    """The share of its learning rate that a first layer of ``width`` units gets.

    A linear reconstruction sums over the hidden units, so the largest stable rate falls as one over their number.
    """
    return min(WIDEST_AT_FULL_RATE / width, 1.0)


class Rbm(pl.LightningModule):
    """One-step contrastive divergence for one sigmoid layer of ``network.body``, on the outputs of those below.

    The first layer's visible units are Gaussian with unit variance, and the others' binary. Batch
    normalisation is passed over, and ``absorb_batch_norm`` brings it in afterwards.

    Args:
        network: Its layer is trained in place.
        depth: Which hidden layer, from 0 for the lowest.
    """

    def __init__(self, network: Mlp, depth: int) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.network = network
        self.position = [index for index, part in enumerate(network.body) if isinstance(part, nn.Linear)][depth]
        self.layer = cast(nn.Linear, network.body[self.position])
        self.gaussian = depth == 0
        self.visible_bias = nn.Parameter(torch.zeros_like(self.layer.weight[0]))

    def contrast(self, visible: Tensor, reconstruction: Tensor) -> None:
        """Set the gradients to those of the mean free energy of ``visible`` less that of ``reconstruction``."""
        both = torch.cat([reconstruction, visible])
        hidden = self.layer(both).sigmoid() / len(visible)
        hidden[len(visible) :] *= -1
        self.layer.weight.grad = (hidden.T @ both).float()
        self.layer.bias.grad = hidden.float().sum(0)
        self.visible_bias.grad = (reconstruction - visible).float().mean(0)

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        with torch.no_grad():
            visible = self.network.standardise(batch[0])
            for layer in self.network.body[: self.position]:
                visible = visible if isinstance(layer, nn.BatchNorm1d) else layer(visible)
            probabilities = self.layer(visible).sigmoid()
            hidden = (torch.rand_like(probabilities) < probabilities).to(probabilities.dtype)
            reconstruction = linear(hidden, self.layer.weight.T, self.visible_bias)
            reconstruction = (reconstruction if self.gaussian else reconstruction.sigmoid()).to(visible.dtype)
            self.contrast(visible, reconstruction)
            error = (reconstruction - visible).float().square().mean()
        optimizer: Any = self.optimizers()
        for parameter in optimizer.param_groups[0]["params"]:  # there is no backward pass for DDP to hook
            parameter.grad = self.trainer.strategy.reduce(parameter.grad)
        optimizer.step()
        self.log("reconstruction_error", error, on_step=False, on_epoch=True, batch_size=len(visible), sync_dist=True)

    def configure_optimizers(self) -> Any:
        parameters = [self.layer.weight, self.layer.bias, self.visible_bias]
        share = gaussian_rate_share(self.layer.out_features) if self.gaussian else 1.0
        return torch.optim.SGD(parameters, share * LEARNING_RATES[self.gaussian], MOMENTUM, weight_decay=WEIGHT_DECAY)


@torch.no_grad()
def absorb_batch_norm(network: Mlp, windows: Tensor) -> None:
    """Rescale each pre-trained layer, so that on normalised inputs it computes what it did on the raw ones.

    Args:
        network: Is changed in place.
        windows: ``[B, 2 context + 1, dim]``, a sample of the training data that gives each layer's input statistics.
    """
    hidden = network.standardise(windows)
    input_statistics = None
    for layer in network.body:
        if isinstance(layer, nn.BatchNorm1d):
            variance = hidden.var(0, unbiased=False) + layer.eps
            input_statistics = hidden.mean(0), variance.sqrt()
        elif isinstance(layer, nn.Linear):
            hidden = layer(hidden)
            if input_statistics:
                mean, deviation = input_statistics
                layer.bias.add_(layer.weight @ mean)
                layer.weight *= deviation
        elif isinstance(layer, nn.Sigmoid):
            hidden = layer(hidden)
