"""Linear layers in 8-bit integers, which a CPU multiplies twice as fast as floats.

A few of an encoder's channels are far larger than the rest, and would leave them few levels. So inputs and weights are
first mixed by the same rounds of a Walsh-Hadamard transform, which leaves their product as it was. Each output's
weights are then rounded to multiples of its ``scale``, and each step's inputs to multiples of its ``spacing``::

    output = spacing * scale * (levels . weights) + bias

So no step depends on the others of its batch. The dot product is exact, and the same on any number of threads. Where
torch has no kernel for it, as on a GPU, the same integers are multiplied as floats.
"""

import logging
import platform
from collections.abc import Mapping
from functools import cache

import numba
import numpy as np
import torch
from torch import Tensor, nn

log = logging.getLogger(__name__)

HIGHEST_LEVEL = 127
ZERO_LEVEL = 128  # the kernel takes levels without a sign
LARGEST_WEIGHT = 64  # without VNNI, two products are added in 16 bits, and 2 * 255 * 64 is the most that fits
MIXING_ROUNDS = 4  # which mix 16 channels. That halves the error of whisper-base's frames, and more gain nothing
SMALLEST_SPACING = 1e-30  # of a row of zeros
ALL_BUT_SIGN = 0x7FFFFFFF  # of the bits of a float32
X86 = ("x86_64", "amd64")


class Int8Linear(nn.Module):
    """Stands for a frozen ``layer``. Its ``weight`` ``[outputs, inputs]`` is mixed, and in units of ``scale``."""

    weight: Tensor
    scale: Tensor
    bias: Tensor

    def __init__(self, layer: nn.Linear) -> None:
        super().__init__()
        self.register_buffer("weight", torch.empty(layer.weight.shape, dtype=torch.int8))
        self.register_buffer("scale", torch.empty(layer.out_features))
        self.register_buffer("bias", torch.empty(layer.out_features))
        self._packed: Tensor | None = None

    def forward(self, inputs: Tensor) -> Tensor:
        rows = inputs.flatten(0, -2).float()
        has_kernel = rows.device.type == "cpu" and _has_kernel()
        outputs = self.in_integers(rows) if has_kernel else self.in_floats(rows)
        return outputs.unflatten(0, inputs.shape[:-1])

    def in_integers(self, rows: Tensor) -> Tensor:
        if self._packed is None:
            self._packed = _pack(self.weight)
        levels, spacings = _levels(rows.contiguous().numpy())
        outputs = _multiply(torch.from_numpy(levels), self._packed, self.scale)
        _scale_and_shift(outputs.numpy(), spacings, self.bias.numpy())
        return outputs

    def in_floats(self, rows: Tensor) -> Tensor:
        mixed = _mixed(rows)
        spacings = (mixed.abs().amax(1, keepdim=True) / HIGHEST_LEVEL).clamp(min=SMALLEST_SPACING)
        levels = (mixed * spacings.reciprocal() + (ZERO_LEVEL + 0.5)).floor() - ZERO_LEVEL
        return (levels @ self.weight.float().T) * self.scale * spacings + self.bias

    def __getstate__(self) -> dict[str, object]:
        """oneDNN's form of the weights cannot be copied, and is made again when it is needed."""
        return {**self.__dict__, "_packed": None}


def use_int8(module: nn.Module) -> None:
    """Put an ``Int8Linear``, whose weights are still to be loaded, in the place of each linear layer in ``module``."""
    for parent in list(module.modules()):
        for name, child in list(parent.named_children()):
            if type(child) is nn.Linear and child.in_features % 2 == 0:  # mixing takes the inputs in pairs
                setattr(parent, name, Int8Linear(child))


def rounded_weights(module: nn.Module, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The state of a ``module`` that has been through ``use_int8``, from the ``weights`` that it would take before."""
    rounded = dict(weights)
    for name, layer in module.named_modules():
        if isinstance(layer, Int8Linear):
            weight = weights[f"{name}.weight"].float()
            mixed = _mixed(weight) / 2**MIXING_ROUNDS  # each round doubles a product
            scale = (mixed.abs().amax(1) / LARGEST_WEIGHT).clamp(min=SMALLEST_SPACING)
            rounded[f"{name}.weight"] = (mixed / scale[:, None]).round().to(torch.int8)
            rounded[f"{name}.scale"] = scale
            rounded.setdefault(f"{name}.bias", torch.zeros_like(scale))
    return rounded


@cache
def why_int8_is_slow() -> str | None:
    """The reason why this machine's CPU has to multiply the integers as floats, or None if it need not."""
    if platform.machine().lower() not in X86:
        return f"torch's integer product is used only on x86 CPUs, and this one is {platform.machine()}"
    levels = torch.full((4, 64), ZERO_LEVEL + HIGHEST_LEVEL, dtype=torch.uint8)
    weight = torch.tensor([LARGEST_WEIGHT, -LARGEST_WEIGHT] * 8, dtype=torch.int8)[:, None].repeat(1, 64)
    try:
        found = _multiply(levels, _pack(weight), torch.ones(len(weight)))
    except (AttributeError, RuntimeError, TypeError):
        return f"torch {torch.__version__} lacks oneDNN's integer product"
    if not torch.equal(found, (levels.float() - ZERO_LEVEL) @ weight.float().T):
        return "oneDNN's integer product is not exact on this CPU"
    return None


@cache
def _has_kernel() -> bool:
    reason = why_int8_is_slow()
    if reason:
        log.warning(f"The encoder's int8 layers are computed in float32, which is slower: {reason}.")
    return reason is None


def _pack(weight: Tensor) -> Tensor:
    return torch.ops.onednn.qlinear_prepack(weight, None)


def _multiply(levels: Tensor, packed: Tensor, scale: Tensor) -> Tensor:
    """``(levels - ZERO_LEVEL) @ weight.T * scale``, by the operation that torch's compiler uses for int8 on x86."""
    input_side = (levels, 1.0, ZERO_LEVEL)  # each side is a tensor, its scale and its zero point
    weight_side = (packed, scale, torch.zeros(len(scale), dtype=torch.int64))
    no_bias = None
    float_output = (1.0, 0, torch.float32)
    no_activation: tuple[object, ...] = ("none", [], "")
    return torch.ops.onednn.qlinear_pointwise(*input_side, *weight_side, no_bias, *float_output, *no_activation)


def _mixed(rows: Tensor) -> Tensor:
    """In each round, the sum and the difference of the two halves of ``rows`` ``[R, D]`` are interleaved."""
    for _ in range(MIXING_ROUNDS):
        first, second = rows.chunk(2, dim=1)
        rows = torch.stack([first + second, first - second], dim=2).flatten(1)
    return rows


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _levels(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mix and round ``rows`` ``[R, D]`` as ``in_floats`` does. Returns the levels ``[R, D]`` and spacings ``[R]``."""
    count, width = rows.shape
    levels = np.empty((count, width), np.uint8)
    spacings = np.empty(count, np.float32)
    buffers = np.empty((2, width), np.float32)
    for row in range(count):
        mixed = rows[row]
        for done in range(MIXING_ROUNDS):
            _mix_halves(mixed, buffers[done % 2])
            mixed = buffers[done % 2]
        spacing = _largest_size(mixed) / np.float32(HIGHEST_LEVEL)
        spacings[row] = np.float32(SMALLEST_SPACING) if spacing < SMALLEST_SPACING else spacing  # NaN stays NaN
        inverse = np.float32(1) / spacings[row]
        for column in range(width):
            levels[row, column] = np.int32(mixed[column] * inverse + np.float32(ZERO_LEVEL + 0.5))
    return levels, spacings


@numba.njit(cache=True, nogil=True)
def _mix_halves(values: np.ndarray, mixed: np.ndarray) -> None:
    half = len(values) // 2
    for index in range(half):
        first = values[index]
        second = values[half + index]
        mixed[2 * index] = first + second
        mixed[2 * index + 1] = first - second


@numba.njit(cache=True, nogil=True)
def _largest_size(values: np.ndarray) -> np.float32:
    """Absolute values are in the order of their bits, and the compiler compares integers eight at a time."""
    bits = values.view(np.int32)
    largest = np.int32(0)
    for index in range(len(bits)):
        largest = max(largest, np.int32(bits[index] & ALL_BUT_SIGN))
    return np.int32(largest).view(np.float32)


@numba.njit(cache=True, nogil=True)
def _scale_and_shift(products: np.ndarray, spacings: np.ndarray, biases: np.ndarray) -> None:
    """Turn ``products`` ``[R, outputs]`` of the levels into the layer's outputs, in place."""
    for row in range(products.shape[0]):
        spacing = spacings[row]
        for column in range(products.shape[1]):
            products[row, column] = products[row, column] * spacing + biases[column]
