"""Any ``torch.nn.Module`` as the body of a bottleneck or hybrid network."""

import importlib
import inspect
import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.formats.user_code import mark_as_plugin
from tandem.nets.base import Net
from tandem.runtime.transfers import upload

PROBE_FRAMES = 200  # of the trial batch that finds the body's width
EDGE_STEPS = 4  # that a body may lose or gain at the end, as convolutions without padding do
LONGEST_RUN = 3600  # frames; a longer utterance is run in overlapping parts, since attention is quadratic in them
OVERLAP_STEPS = 100  # of context on each side of such a part
LONGEST_CAUSE = 300  # characters of torch's error that a message quotes
SHIPPED = {"tandem.nets.ctc.Ctc"}  # the classes of Tandem's own that a configuration names as ``net.module``

Body = TypeVar("Body", bound=type[nn.Module])
_bodies: dict[str, type[nn.Module]] = {}


def network(cls: Body) -> Body:
    """Let a module be named as ``net.module``, and be built when a saved model is loaded.

    Its constructor takes the input's dimension and then ``net.arguments``. Its ``forward`` takes frames ``[B, T, D]``
    and, if it has a second parameter, a mask ``[B, T]`` that is false in padding. It returns ``[B, S, width]`` for
    any width, where ``S`` is ``T`` over ``net.subsampling``. The constructor of a ``LightningModule`` also
    takes the number of outputs, after the dimension.
    """
    mark_as_plugin(cls)
    _bodies[f"{cls.__module__}.{cls.__name__}"] = cls
    return cls


def find_body(name: str) -> type[nn.Module]:
    """The marked class ``name``. Nothing of a user's is imported, so a saved model cannot choose code to run."""
    if name in SHIPPED:
        importlib.import_module(name.rpartition(".")[0])
    if name not in _bodies:
        raise TandemError(
            f"The network class {name} is not known to this program. Mark it with @tandem.network, and import its "
            f"module, as --plugin {name.rpartition('.')[0]} does."
        )
    return _bodies[name]


def build_body(cls: type[nn.Module], sizes: Mapping[str, int], arguments: Mapping[str, Any]) -> nn.Module:
    """Make a user's class from ``sizes``, which it takes by position, and ``net.arguments``."""
    try:
        inspect.signature(cls).bind(*sizes.values(), **arguments)
    except TypeError as error:
        call = f"{cls.__module__}.{cls.__name__}({', '.join(sizes)}, ...)"
        raise TandemError(f"net.arguments: do not fit {call}: {error}. Correct them.") from None
    return cls(*sizes.values(), **arguments)


def restore_own(network: Net, class_name: str, weights: Mapping[str, Tensor] | None) -> None:
    """As ``network.restore``, for a network whose body is the user's class ``class_name``."""
    try:
        network.restore(weights)
    except RuntimeError as error:
        cause = " ".join(str(error).split())[:LONGEST_CAUSE]
        raise TandemError(f"{class_name} has changed since it was trained ({cause}). Use it as it was.") from None


class UtteranceNet(Net):
    """A network over whole utterances: a body, a linear bottleneck if any, and a linear output layer.

    Step ``k`` of the body stands for frame ``k * subsampling``. ``run`` interpolates the frames between.

    Args:
        body: Maps frames ``[B, T, dim]`` to ``[B, S, width]``, as ``network`` describes.
        dim: The dimension of a frame.
        outputs: The number of classes.
        subsampling: The frames for each step of the body.
        bottleneck: Its width, or None for none.
    """

    def __init__(self, body: nn.Module, dim: int, outputs: int, subsampling: int, bottleneck: int | None) -> None:
        super().__init__(dim)
        self.body = body
        self.outputs = outputs
        self.subsampling = subsampling
        self.bottleneck = bottleneck
        self._takes_mask = len(inspect.signature(body.forward).parameters) > 1
        self.body_width = self._probe_width()
        self.narrow = nn.Linear(self.body_width, bottleneck) if bottleneck else nn.Identity()
        self.head: nn.Module = nn.Linear(bottleneck or self.body_width, outputs)

    def steps(self, frames: Tensor, mask: Tensor) -> Tensor:
        """Run the body, and return its outputs ``[B, ceil(T / subsampling), width]``.

        Args:
            frames: ``[B, T, dim]``, not yet standardised.
            mask: ``[B, T]``, false in padding.
        """
        inputs = (frames - self.mean) * self.scale * mask[:, :, None]
        hidden = self.body(inputs, mask) if self._takes_mask else self.body(inputs)
        hidden = hidden[0] if isinstance(hidden, tuple) else hidden
        wanted = math.ceil(frames.shape[1] / self.subsampling)
        if hidden.dim() != 3 or len(hidden) != len(frames) or abs(hidden.shape[1] - wanted) > EDGE_STEPS:
            raise TandemError(
                f"{type(self.body).__name__} maps frames {list(frames.shape)} to {list(hidden.shape)}, and "
                f"net.subsampling={self.subsampling} needs [{len(frames)}, {wanted}, width]. Correct one of them."
            )
        if hidden.shape[1] == wanted:
            return hidden
        # Drop the surplus steps, or repeat the last.
        source_steps = torch.arange(wanted, device=hidden.device).clamp(max=hidden.shape[1] - 1)
        return hidden[:, source_steps]

    def forward(self, frames: Tensor, mask: Tensor) -> Tensor:
        """The linear outputs ``[B, ceil(T / subsampling), outputs]``, before the softmax."""
        return self.head(self.narrow(self.steps(frames, mask)))

    def classify(self, features: Tensor) -> Tensor:
        """The linear outputs ``[S, outputs]`` for one utterance's ``features`` ``[S, bottleneck]``."""
        return self.head(features)

    def predict(self, examples: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        is_before_padding = (targets >= 0).flip(1).cumsum(1).flip(1) > 0  # unlabelled stretches are heard too
        return self(examples, is_before_padding), targets[:, :: self.subsampling]

    def run(self, frames: Tensor, whole: bool) -> Tensor:
        hidden = self._all_steps(frames)
        positions = np.arange(len(frames)) / self.subsampling
        below = upload(positions.astype(np.int64), frames.device)
        above = (below + 1).clamp(max=len(hidden) - 1)
        fractions = torch.from_numpy(positions % 1).to(frames)
        outputs = self.classify(hidden) if whole else hidden
        return outputs[below].lerp_(outputs[above], fractions[:, None])

    def _all_steps(self, frames: Tensor) -> Tensor:
        """``[S, bottleneck]`` for one utterance of any length."""
        subsampling = self.subsampling
        part_steps = LONGEST_RUN // subsampling
        parts = [frames.new_zeros(0, getattr(self.narrow, "out_features", self.body_width))]
        for start in range(0, math.ceil(len(frames) / subsampling), part_steps):
            first = max(start - OVERLAP_STEPS, 0)
            inputs = frames[first * subsampling : (start + part_steps + OVERLAP_STEPS) * subsampling]
            left_context = start - first
            input_steps = math.ceil(len(inputs) / subsampling)
            kept = slice(left_context, min(left_context + part_steps, input_steps))
            # A body may be unable to take the very shortest input, so that is padded.
            padding = max(2 * EDGE_STEPS * subsampling - len(inputs), 0)
            padded = nn.functional.pad(inputs, (0, 0, 0, padding))
            mask = torch.arange(len(padded), device=frames.device) < len(inputs)
            parts.append(self.narrow(self.steps(padded[None], mask[None])[0, kept]))
        return torch.cat(parts)

    def _probe_width(self) -> int:
        modes = {layer: layer.training for layer in self.body.modules()}
        self.body.eval()
        with torch.no_grad():
            hidden = self.steps(torch.zeros(2, PROBE_FRAMES, self.dim), torch.ones(2, PROBE_FRAMES, dtype=torch.bool))
        for layer, training in modes.items():
            layer.training = training
        return hidden.shape[2]


@persistent
class CustomNet(UtteranceNet):
    """An ``UtteranceNet`` whose body is a user's class. The arguments not listed here are ``UtteranceNet``'s.

    Args:
        module: The full name of a class that is marked with ``network``.
        arguments: The keywords of its constructor, after ``dim``.
        weights: Restore a trained network.
    """

    def __init__(
        self,
        module: str,
        arguments: Mapping[str, Any],
        dim: int,
        outputs: int,
        subsampling: int = 1,
        bottleneck: int | None = None,
        weights: Mapping[str, Tensor] | None = None,
    ) -> None:
        body = build_body(find_body(module), {"dim": dim}, arguments)
        super().__init__(body, dim, outputs, subsampling, bottleneck)
        self.module = module
        self.arguments = dict(arguments)
        restore_own(self, module, weights)

    @property
    def user_classes(self) -> dict[str, type]:
        return {self.module: type(self.body)}
