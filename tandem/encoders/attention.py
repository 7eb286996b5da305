"""Scaled dot-product attention, by the route that is fastest on each device and in each precision."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from tandem.models.mixture_kernels import LOG2_E, F, kernel

HALF_A_STEP = 0x8000  # of bfloat16, in the bits of a float32


def by_head(hidden: Tensor, heads: int) -> Tensor:
    """``[B, steps, width]`` as ``[B, heads, steps, width / heads]``."""
    return hidden.unflatten(2, (heads, -1)).transpose(1, 2)


def attend(queries: Tensor, keys: Tensor, values: Tensor, bias: Tensor | None, dropout: float) -> Tensor:
    """Attend in every head, and put the heads side by side: ``[B, steps, width]``.

    Args:
        queries: As ``by_head`` gives them, like ``keys`` and ``values``.
        bias: What is added to the scores ``[B, heads, steps, steps]``, in any shape that broadcasts to theirs.
        dropout: The probability with which each attention weight is dropped.
    """
    if queries.device.type == "cpu" and queries.dtype == torch.bfloat16:  # there torch's takes over twice as long
        scaled = queries * queries.shape[3] ** -0.5
        if dropout or torch.is_grad_enabled():
            scores = scaled @ keys.transpose(2, 3)
            weights = (scores if bias is None else scores + bias).softmax(3)
            attended = functional.dropout(weights, dropout) @ values
        else:
            attended = _head_by_head(scaled, keys, values, bias)
    else:
        attended = functional.scaled_dot_product_attention(queries, keys, values, bias, dropout)
    return attended.transpose(1, 2).flatten(2)


def _head_by_head(queries: Tensor, keys: Tensor, values: Tensor, bias: Tensor | None) -> Tensor:
    """One head's scores stay in the CPU's cache from the first product to the second."""
    batch, heads, steps, _ = queries.shape
    attended = queries.new_empty(queries.shape)
    scores = queries.new_empty(steps, steps)
    score_bits = scores.view(torch.int16).numpy()
    totals = np.empty((batch, heads, steps, 1), np.float32)
    for row, head in np.ndindex(batch, heads):
        torch.mm(queries[row, head], keys[row, head].T, out=scores)
        if bias is not None:
            scores += bias.expand(batch, heads, steps, steps)[row, head]
        _exponentiate(score_bits, totals[row, head])
        torch.mm(scores, values[row, head], out=attended[row, head])
    return attended.div_(torch.from_numpy(totals))


@kernel
def _exponentiate(scores: np.ndarray, totals: np.ndarray) -> None:
    """Turn the ``scores`` ``[R, C]`` into the numerators of each row's softmax, and write their ``totals`` ``[R, 1]``.

    The scores are the bits of bfloat16s, which are the top halves of float32s.
    """
    for index in range(len(scores)):
        row = scores[index]
        top = _as_float(_largest(row))
        total = F(0)
        for column in range(len(row)):
            weight = _rough_exp(_as_float(row[column]) - top)
            total += weight
            row[column] = np.int32(F(weight).view(np.int32) + np.int32(HALF_A_STEP)) >> np.int32(16)
        totals[index, 0] = total


@kernel
def _as_float(bits: np.int16) -> np.float32:
    return np.int32(np.int32(bits) << np.int32(16)).view(np.float32)


@kernel
def _largest(bits: np.ndarray) -> np.int16:
    """Positive floats are in the order of their bits, and negative ones in the reverse. Integers compare faster."""
    highest = bits[0]
    lowest = bits[0]
    for index in range(len(bits)):
        highest = max(highest, bits[index])
        lowest = min(lowest, bits[index])
    return highest if highest >= 0 else lowest


@kernel
def _rough_exp(x: np.float32) -> np.float32:
    """``exp(x)`` for ``x <= 0``, as ``fast_exp`` but only to a relative error of 1e-4, far within a bfloat16's step."""
    power = x * LOG2_E
    power = power if power > F(-100) else F(-100)
    whole = np.floor(power)
    rest = power - whole
    series = F(0.99992522) + rest * (F(0.69583354) + rest * (F(0.22606716) + rest * F(0.07802452)))
    return np.int32(F(series).view(np.int32) + (np.int32(whole) << np.int32(23))).view(np.float32)
