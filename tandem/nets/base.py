"""What all networks share, and their outputs as features."""

import copy
from collections.abc import Mapping
from typing import ClassVar

import torch
from torch import Tensor, nn

from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.nets.draws import GLOBAL_DRAWS
from tandem.transforms.base import Transform

# Of the length of Dropout's long mask to the size of its input: when it is drawn, and below which it is drawn again.
MASK_RATIO = 4
LEAST_MASK_RATIO = 2


class Dropout(nn.Module):
    """Dropout with probability ``rate``, which cuts each mask from one long random mask, at a random offset.

    On a CPU, drawing a fresh one takes half as long as all the rest of a training step.
    """

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.rate = rate
        self.draws = GLOBAL_DRAWS
        self._masks = torch.empty(0)

    def forward(self, inputs: Tensor) -> Tensor:
        if not self.training:
            return inputs
        size = inputs.numel()
        if len(self._masks) < LEAST_MASK_RATIO * size or self._masks.dtype != inputs.dtype:
            self._masks = self.draws.bernoulli([MASK_RATIO * size], inputs, 1 - self.rate) / (1 - self.rate)
        start = self.draws.below(len(self._masks) - size)
        return inputs * self._masks[start : start + size].view_as(inputs)

    def forget_mask(self) -> None:
        """Draw a new long mask at the next call."""
        self._masks = torch.empty(0)

    def snapshot(self) -> tuple[Tensor, str]:
        """The long mask and the name of its dtype, for a checkpoint."""
        return self._masks > 0, str(self._masks.dtype).removeprefix("torch.")

    def restore(self, saved: tuple[Tensor, str], device: torch.device) -> None:
        kept, dtype_name = saved
        self._masks = kept.to(device, getattr(torch, dtype_name)) / (1 - self.rate)


def take_weights(module: nn.Module, weights: Mapping[str, Tensor]) -> list[str]:
    """Copy into ``module`` each of ``weights`` that it has in the same name and shape. Returns the rest's names."""
    shapes = {name: weight.shape for name, weight in module.state_dict().items()}
    fitting = {name: weight for name, weight in weights.items() if name in shapes and shapes[name] == weight.shape}
    module.load_state_dict(fitting, strict=False)
    return [name for name in shapes if name not in fitting]


class Net(nn.Module):
    """The base of all networks. It takes frames of ``dim`` values, standardised as ``(frames - mean) * scale``.

    ``forward`` maps a batch of training examples ``[B, frames, dim]`` to the linear outputs, before the softmax.
    """

    standardises: ClassVar[bool] = True
    """Whether training sets ``mean`` and ``scale`` from the frames."""
    mean: Tensor
    scale: Tensor

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.dim = dim
        self.register_buffer("mean", torch.zeros(dim))
        self.register_buffer("scale", torch.ones(dim))

    @property
    def weights(self) -> dict[str, Tensor]:
        return dict(self.state_dict())

    def restore(self, weights: Mapping[str, Tensor] | None) -> None:
        """Load trained ``weights``, if there are any, and freeze the network for inference."""
        if weights is not None:
            self.load_state_dict(weights)
            self.eval().requires_grad_(False)

    def take_weights(self, other: "Net") -> list[str]:
        """Copy each weight that ``other`` has in the same name and shape. Returns the names of the rest."""
        return take_weights(self, other.weights)

    def predict(self, examples: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """The linear outputs ``[B, ..., C]`` of a batch, and those of its ``targets`` that they stand for."""
        return self(examples), targets

    def pretrained_parameters(self) -> list[nn.Parameter]:
        """The parameters that come from a pretrained model, and may have a learning rate of their own."""
        return []

    @property
    def bottleneck_path(self) -> str:
        """The name of the submodule that gives the bottleneck features, which is linear if there are any."""
        return "narrow"

    def with_bottleneck(self, layer: nn.Module) -> "Net":
        """A copy that has ``layer`` in place of its bottleneck layer."""
        network = copy.deepcopy(self)
        parent, _, name = self.bottleneck_path.rpartition(".")
        setattr(network.get_submodule(parent), name, layer)
        return network

    def run(self, frames: Tensor, whole: bool) -> Tensor:
        """For each of an utterance's frames ``[T, dim]``, the linear outputs if ``whole``, or else the bottleneck."""
        raise NotImplementedError


@persistent
class NetworkOutput(Transform):
    """A trained network's ``bottleneck``, the ``hidden`` layer below it, ``linear`` outputs or ``log_posteriors``."""

    def __init__(self, network: Net, layer: str) -> None:
        super().__init__()
        self.network = network
        self.layer = layer
        self._headless = network.with_bottleneck(nn.Identity()) if layer == "hidden" else None

    def forward(self, frames: Tensor) -> Tensor:
        network = self.network
        if frames.shape[1] != network.dim:
            raise TandemError(
                f"A network trained on {network.dim} dimensions was given {frames.shape[1]}. Give it its own features."
            )
        if self._headless is not None:
            return self._headless.run(frames, whole=False)
        outputs = network.run(frames, self.layer != "bottleneck")
        return outputs.log_softmax(1) if self.layer == "log_posteriors" else outputs
