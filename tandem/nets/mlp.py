"""A multi-layer perceptron over a window of frames, and its outputs as features."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from tandem.archive import persistent
from tandem.errors import TandemError
from tandem.transforms.base import Transform
from tandem.transforms.context import splice

ACTIVATIONS = {"relu": nn.ReLU, "sigmoid": nn.Sigmoid}
BLOCK = 2048  # frames in one forward pass when features are made


class Dropout(nn.Module):
    """Cuts each mask from a random place in one long random mask.

    On a CPU, drawing a fresh one takes half as long as all the rest of a training step.
    """

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.rate = rate
        self._masks = torch.empty(0)

    def forward(self, inputs: Tensor) -> Tensor:
        if not self.training:
            return inputs
        size = inputs.numel()
        if len(self._masks) < 2 * size or self._masks.dtype != inputs.dtype:
            self._masks = inputs.new_empty(4 * size).bernoulli_(1 - self.rate) / (1 - self.rate)
        start = int(torch.randint(len(self._masks) - size, ()))
        return inputs * self._masks[start : start + size].view_as(inputs)

    def snapshot(self) -> tuple[Tensor, str]:
        return self._masks > 0, str(self._masks.dtype).removeprefix("torch.")

    def restore(self, saved: tuple[Tensor, str], device: torch.device) -> None:
        self._masks = saved[0].to(device, getattr(torch, saved[1])) / (1 - self.rate)


@persistent
class Mlp(nn.Module):
    """Standardised windows, the ``hidden`` layers, a linear ``bottleneck`` if any, the layers ``after`` it, outputs.

    The window has ``context`` frames on each side, ``stride`` apart. ``weights`` restores a trained network.
    """

    mean: Tensor
    scale: Tensor

    def __init__(
        self,
        dim: int,
        outputs: int,
        context: int,
        hidden: Sequence[int],
        bottleneck: int | None = None,
        after: Sequence[int] = (),
        activation: str = "relu",
        batch_norm: bool = False,
        dropout: float = 0.0,
        stride: int = 1,
        weights: Mapping[str, Tensor] | None = None,
    ) -> None:
        super().__init__()
        self.dim, self.outputs, self.context, self.stride = dim, outputs, context, stride
        self.hidden, self.bottleneck, self.after = hidden, bottleneck, after
        self.activation, self.batch_norm, self.dropout = activation, batch_norm, dropout
        self.register_buffer("mean", torch.zeros(dim))
        self.register_buffer("scale", torch.ones(dim))
        self.body, width = self._layers(dim * (2 * context + 1), hidden)
        self.narrow = nn.Linear(width, bottleneck) if bottleneck else nn.Identity()
        self.head, width = self._layers(bottleneck or width, after)
        self.head.append(nn.Linear(width, outputs))
        if weights is not None:
            self.load_state_dict(weights)
            self.eval().requires_grad_(False)

    @property
    def weights(self) -> dict[str, Tensor]:
        return dict(self.state_dict())

    @property
    def extractor(self) -> list[nn.Module]:
        """The layers from the standardised window to ``features``."""
        return [*self.body, self.narrow]

    def windows(self, frames: Tensor) -> Tensor:
        """``[T, dim]`` to ``[T, 2 context + 1, dim]``."""
        return splice(frames, self.context, self.stride).unflatten(1, (-1, self.dim))

    def standardise(self, windows: Tensor) -> Tensor:
        """``[B, 2 context + 1, dim]`` to the first layer's input."""
        return ((windows - self.mean) * self.scale).flatten(1)

    def features(self, windows: Tensor) -> Tensor:
        """The bottleneck ``[B, bottleneck]``, or without one the last hidden layer."""
        return self.narrow(self.body(self.standardise(windows)))

    def forward(self, windows: Tensor) -> Tensor:
        """The linear outputs ``[B, outputs]``, before the softmax."""
        return self.head(self.features(windows))

    def _layers(self, width: int, sizes: Sequence[int]) -> tuple[nn.Sequential, int]:
        layers = nn.Sequential()
        for size in sizes:
            layers.append(nn.Linear(width, size))
            layers.append(ACTIVATIONS[self.activation]())
            if self.batch_norm:
                layers.append(nn.BatchNorm1d(size))
            if self.dropout:
                layers.append(Dropout(self.dropout))
            width = size
        return layers, width


@persistent
class NetworkOutput(Transform):
    """A trained network's ``bottleneck``, ``linear`` outputs or ``log_posteriors``, for each frame."""

    def __init__(self, network: Mlp, layer: str) -> None:
        super().__init__()
        self.network = network
        self.layer = layer

    def forward(self, frames: Tensor) -> Tensor:
        network = self.network
        if frames.shape[1] != network.dim:
            raise TandemError(
                f"A network trained on {network.dim} dimensions was given {frames.shape[1]}. Give it its own features."
            )
        function = network.features if self.layer == "bottleneck" else network
        outputs = torch.cat([function(block) for block in network.windows(frames).split(BLOCK)])
        return outputs.log_softmax(1) if self.layer == "log_posteriors" else outputs
