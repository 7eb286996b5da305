"""What the families of encoders share: cutting audio into windows, batching them, and reading off layers."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from tandem.encoders.checkpoint import SAMPLE_RATE as SAMPLE_RATE
from tandem.encoders.checkpoint import Checkpoint
from tandem.encoders.int8 import rounded_weights, use_int8
from tandem.errors import TandemError
from tandem.runtime.transfers import upload

LEAST_TORCH = "2.1"  # the first that can load weights into modules that were built without any
WINDOW_STEPS = 1400  # 28 s at the usual rate, which leaves room for Whisper's padding within its 30 s
MARGIN_STEPS = 100  # at a cut, each window sees this much beyond the steps that it gives
GPU_BATCH_STEPS = 12_000  # a CPU is as fast on one window at a time, and then has no padding to compute
LARGEST_HALF = torch.finfo(torch.float16).max
MAX_CAUSE_LENGTH = 300  # characters of a library's error that a message quotes


class Window(NamedTuple):
    """A stretch of ``waveform`` ``[N]``, of whose steps those in ``kept`` belong to the result."""

    utterance: int
    waveform: Tensor
    kept: slice


def in_half_precision(steps: Tensor) -> Tensor:
    return steps.float().clamp_(-LARGEST_HALF, LARGEST_HALF).half()


class Encoder(nn.Module):
    """The lowest layers of a pretrained encoder. Layer 0 is the transformer's input, and layer ``n`` its nth block's.

    A *step* is one of the encoder's own frames. Step ``k`` is centred on sample ``centre + k hop`` at 16 kHz.

    Args:
        config: The architecture, as plain values.
        depth: How many blocks to keep.
        weights: By the names that ``transformers`` gives them. Without them the module is only a shape.
        first: The layer that is its input. From 1 on, it holds only the blocks above, and takes no audio.
        int8: Whether the linear layers of the blocks compute in 8-bit integers. Their ``weights`` are such already.
    """

    prefixes: ClassVar[tuple[str, ...]]
    """Under which a checkpoint may hold the weights."""
    hop: int  # samples between steps
    centre: int  # the sample on which step 0 is centred
    width: int  # the dimension of a layer

    def __init__(
        self,
        config: Mapping[str, Any],
        depth: int,
        weights: Mapping[str, Tensor] | None = None,
        first: int = 0,
        int8: bool = False,
    ) -> None:
        super().__init__()
        if torch.__version__ < LEAST_TORCH:
            raise TandemError(f"Pretrained encoders need torch {LEAST_TORCH}, not {torch.__version__}. Upgrade it.")
        self.config = dict(config)
        self.depth = depth
        self.first = first
        self.int8 = int8
        with torch.device("meta"):  # so that no time goes on random initial weights
            self.model = self.build()
            if int8:
                use_int8(self.blocks[first:])
        if first:
            self._drop_lower_weights()
        if weights is not None:
            self.model.load_state_dict(weights, assign=True)
        self.eval().requires_grad_(False)

    @classmethod
    def of(cls, checkpoint: Checkpoint, depth: int, dtype: torch.dtype = torch.float32, first: int = 0) -> "Encoder":
        """Load an encoder from a checkpoint, reading only the weights that it needs.

        Args:
            checkpoint: The encoder's files.
            depth: How many blocks to keep.
            dtype: What the weights are rounded to. With ``torch.int8``, all but the blocks' linear layers are float32.
            first: The layer that is its input, as in the constructor.
        """
        config = {**checkpoint.config, "do_normalize": checkpoint.do_normalize is not False}
        config = {key: value for key, value in config.items() if not isinstance(value, dict)}
        config.pop("_name_or_path", None)  # which may be a path on this machine
        try:
            shapes = {name: weight.shape for name, weight in cls(config, depth, first=first).weights.items()}
            floats = torch.float32 if dtype == torch.int8 else dtype
            weights = {}
            for name, tensor in checkpoint.tensors(list(shapes), cls.prefixes).items():
                is_pointwise = tensor.shape == (*shapes[name], 1)  # a convolution with one tap is a linear layer here
                weights[name] = (tensor[..., 0] if is_pointwise else tensor).to(floats)
            encoder = cls(config, depth, weights, first)
            return encoder.in_int8() if dtype == torch.int8 else encoder
        except (RuntimeError, ValueError, TypeError, KeyError) as error:
            cause = " ".join(str(error).split())[:MAX_CAUSE_LENGTH]
            raise TandemError(
                f"{checkpoint.name}: its config and weights do not fit ({cause}). Copy it again."
            ) from None

    def in_int8(self) -> "Encoder":
        """A frozen encoder with this one's weights, of which those of the blocks' linear layers are rounded to int8."""
        shape = type(self)(self.config, self.depth, first=self.first, int8=True)
        return type(self)(self.config, self.depth, rounded_weights(shape.model, self.weights), self.first, int8=True)

    @property
    def weights(self) -> dict[str, Tensor]:
        return dict(self.model.state_dict())

    @property
    def blocks(self) -> nn.ModuleList:
        """The transformer's layers."""
        raise NotImplementedError

    def build(self) -> nn.Module:
        """The modules up to ``depth``, named as in the checkpoint. It also sets ``hop``, ``centre`` and ``width``."""
        raise NotImplementedError

    def embed(self, waveform: Tensor) -> Tensor:
        """Layer 0, ``[steps, width]``, of one window ``[N]``; it has at least ``ceil(N / hop)`` steps."""
        raise NotImplementedError

    def transform(self, hidden: Tensor, valid: Tensor | None) -> list[Tensor]:
        """Layers ``first`` to ``depth``, each ``[B, steps, width]``, from layer ``first``.

        ``valid`` ``[B, steps]`` is false in padding, and None if there is none.
        """
        raise NotImplementedError

    def forward(self, waveforms: Sequence[Tensor], layers: Sequence[int]) -> list[Tensor]:
        """For each of the ``waveforms`` ``[N]``, the ``layers`` side by side: ``[ceil(N / hop), layers * width]``.

        The result is in half precision, as it is stored. Audio of any length is cut into overlapping windows.
        """
        device = next(self.parameters()).device
        parts: list[list[Tensor]] = [[] for _ in waveforms]
        windows = [window for index, waveform in enumerate(waveforms) for window in self._windows(index, waveform)]
        batch_steps = 0 if device.type == "cpu" else GPU_BATCH_STEPS
        for batch in self._batches(windows, batch_steps):
            outputs = self.run_batch([upload(window.waveform, device) for window in batch], layers)
            for window, steps in zip(batch, outputs):
                parts[window.utterance].append(steps[window.kept])
        empty = torch.zeros(0, len(layers) * self.width, dtype=torch.float16, device=device)
        return [torch.cat([empty, *pieces]) for pieces in parts]

    @torch.no_grad()
    def run_batch(self, windows: Sequence[Tensor], layers: Sequence[int]) -> Tensor:
        """``[B, steps, layers * width]`` in half precision, padded to the longest of the ``windows``."""
        embedded = [self.embed(window) for window in windows]
        hidden = nn.utils.rnn.pad_sequence(embedded, batch_first=True)
        lengths = torch.tensor([len(steps) for steps in embedded])
        valid = torch.arange(hidden.shape[1]) < lengths[:, None]
        outputs = self.transform(hidden, None if valid.all() else upload(valid, hidden.device))
        return in_half_precision(torch.cat([outputs[layer] for layer in layers], dim=2))

    def _drop_lower_weights(self) -> None:
        kept = set(self.blocks[self.first :].modules())
        for name, module in self.model.named_modules():
            if module not in kept and not name.endswith("rel_attn_embed"):  # WavLM's blocks all use the first one's
                for parameter, _ in list(module.named_parameters(recurse=False)):
                    module.register_parameter(parameter, None)

    def _windows(self, utterance: int, waveform: Tensor) -> list[Window]:
        """Windows of equal length, as few as cover the waveform."""
        steps = math.ceil(len(waveform) / self.hop)
        count = 1 if steps <= WINDOW_STEPS else math.ceil(steps / (WINDOW_STEPS - 2 * MARGIN_STEPS))
        edges = [index * steps // count for index in range(count + 1)] if steps else []
        windows = []
        for start, end in pairwise(edges):
            first = max(start - MARGIN_STEPS, 0)
            samples = waveform[first * self.hop : (end + MARGIN_STEPS) * self.hop]
            windows.append(Window(utterance, samples, slice(start - first, end - first)))
        return windows

    def _batches(self, windows: list[Window], most_steps: int) -> list[list[Window]]:
        """Group consecutive windows into batches of at most ``most_steps`` with padding, or else of one window."""
        batches: list[list[Window]] = []
        for window in windows:
            extended = [*batches[-1], window] if batches else []
            if extended and len(extended) * max(len(member.waveform) for member in extended) <= most_steps * self.hop:
                batches[-1] = extended
            else:
                batches.append([window])
        return batches
