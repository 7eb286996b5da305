"""A residual time-delay network."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, pad

from tandem.formats.archive import persistent
from tandem.nets.base import Dropout, Net
from tandem.transforms.base import Transform
from tandem.transforms.context import splice

BLOCK = 2048  # steps in one forward pass when features are made


class Delay(nn.Module):
    """``x + W2 relu(W1 (n[t-1], n[t], n[t+1]))`` on ``[B, steps, width]``, where ``n`` is ``x`` normalised."""

    def __init__(self, width: int, inner: int, dropout: float) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.spread = nn.Linear(3 * width, inner)
        self.back = nn.Linear(inner, width)
        self.dropout = Dropout(dropout) if dropout else nn.Identity()

    def forward(self, steps: Tensor) -> Tensor:
        return steps + self.back(self.dropout(self.spread(Neighbours.apply(self.norm(steps))).relu_()))


class SeparableDelay(nn.Module):
    """``x + W2 relu(W1 (f * n))`` on ``[B, steps, width]``, where ``n`` is ``x`` normalised.

    Each dimension has a filter ``f`` of its own over ``kernel`` steps, with zeros beyond the ends. This is a
    depthwise-separable convolution, and takes half of ``Delay``'s products whatever its reach.
    """

    def __init__(self, width: int, inner: int, dropout: float, kernel: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.filters = nn.Parameter(torch.randn(width, 1, kernel, 1) / kernel**0.5)
        self.spread = nn.Linear(width, inner)
        self.back = nn.Linear(inner, width)
        self.dropout = Dropout(dropout) if dropout else nn.Identity()

    def forward(self, steps: Tensor) -> Tensor:
        width, _, kernel, _ = self.filters.shape
        image = self.norm(steps)[:, :, None].permute(0, 3, 1, 2)  # channels last: several times as fast as conv1d
        filters = self.filters.flatten().view_as(self.filters)  # so that their gradient has the strides that DDP wants
        filtered = conv2d(image, filters, padding=(kernel // 2, 0), groups=width)
        filtered = filtered[..., 0].transpose(1, 2)
        return steps + self.back(self.dropout(self.spread(filtered).relu_()))


class Neighbours(torch.autograd.Function):
    """``[B, steps, D]`` to ``[B, steps, 3 D]``, with zeros beyond the ends. Autograd's own backward is much slower."""

    @staticmethod
    def forward(context: object, steps: Tensor) -> Tensor:
        width = steps.shape[2]
        return pad(steps.flatten(1), (width, width)).unfold(1, 3 * width, width).contiguous()

    @staticmethod
    def backward(context: object, *gradients: Tensor) -> Tensor:
        before, centre, after = gradients[0].chunk(3, dim=2)
        total = centre.clone(memory_format=torch.contiguous_format)
        total[:, :-1] += before[:, 1:]
        total[:, 1:] += after[:, :-1]
        return total


@persistent
class Tdnn(Net):
    """A window of ``context`` frames on each side, then ``layers`` blocks that look ``stride`` frames each way.

    Outputs ``stride`` frames apart share all their hidden values and the others share none. So training computes
    one output in ``stride``, and ``run`` takes an utterance as ``stride`` interleaved sequences.

    Args:
        dim: The dimension of a frame.
        outputs: The number of classes.
        context: The frames on each side that the first layer splices.
        stride: The frames between two steps of the blocks.
        layers: The number of ``Delay`` blocks.
        width: The dimension between the blocks.
        inner: The dimension inside each block.
        bottleneck: The width of a linear layer before the outputs, or None for none.
        dropout: The probability of it inside each block.
        weights: Restore a trained network.
        kernel: With it, the blocks are ``SeparableDelay``, and each sees this odd number of steps.
    """

    def __init__(
        self,
        dim: int,
        outputs: int,
        context: int,
        stride: int,
        layers: int,
        width: int,
        inner: int,
        bottleneck: int | None = None,
        dropout: float = 0.0,
        weights: Mapping[str, Tensor] | None = None,
        kernel: int | None = None,
    ) -> None:
        super().__init__(dim)
        self.outputs = outputs
        self.context = context
        self.stride = stride
        self.layers = layers
        self.width = width
        self.inner = inner
        self.bottleneck = bottleneck
        self.dropout = dropout
        self.kernel = kernel
        self.body = nn.Sequential(
            nn.Linear(dim * (2 * context + 1), width),
            *(self._block() for _ in range(layers)),
            nn.LayerNorm(width),
            nn.Linear(width, bottleneck) if bottleneck else nn.Identity(),
        )
        self.head = nn.Linear(bottleneck or width, outputs)
        self.restore(weights)

    def _block(self) -> nn.Module:
        if self.kernel is None:
            return Delay(self.width, self.inner, self.dropout)
        return SeparableDelay(self.width, self.inner, self.dropout, self.kernel)

    def lowest(self, blocks: int) -> nn.Module:
        """The first layer and the ``blocks`` above it, or all blocks if there are fewer."""
        return self.body[: 1 + min(blocks, self.layers)]

    @property
    def bottleneck_path(self) -> str:
        return f"body.{len(self.body) - 1}"

    def forward(self, chunks: Tensor) -> Tensor:
        """``[B, (steps - 1) stride + 2 context + 1, dim]`` to ``[B, steps, outputs]``."""
        flat = ((chunks - self.mean) * self.scale).flatten(1)
        windows = flat.unfold(1, self.dim * (2 * self.context + 1), self.dim * self.stride)
        return self.head(self.body(windows))

    def run(self, frames: Tensor, whole: bool) -> Tensor:
        standard = (frames - self.mean) * self.scale
        windows = splice(standard, self.context)
        reach = self.layers * ((self.kernel or 3) // 2)  # in steps, each way
        hidden = frames.new_empty(len(frames), getattr(self.body[-1], "out_features", self.width))
        for phase in range(min(self.stride, len(frames))):
            phase_windows = windows[phase :: self.stride]
            phase_hidden = hidden[phase :: self.stride]
            for start in range(0, len(phase_windows), BLOCK):
                first = max(start - reach, 0)
                block = self.body(phase_windows[None, first : start + BLOCK + reach])[0]
                phase_hidden[start : start + BLOCK] = block[start - first :][:BLOCK]
        return self.head(hidden) if whole else hidden


class OutputLayer(Transform):
    """Maps the bottleneck features of ``network`` to its ``linear`` outputs or its ``log_posteriors``."""

    def __init__(self, network: Net, layer: str) -> None:
        super().__init__()
        assert isinstance(network, Tdnn)
        self.head = network.head
        self.layer = layer

    def forward(self, bottleneck: Tensor) -> Tensor:
        outputs = self.head(bottleneck)
        return outputs.log_softmax(1) if self.layer == "log_posteriors" else outputs
