"""The layers that the families share. Their weights have the names that ``transformers`` gives them."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from tandem.encoders.attention import attend, by_head

Activation = Callable[[Tensor], Tensor]

ACTIVATIONS: dict[str, Activation] = {
    "gelu": functional.gelu,
    "gelu_python": functional.gelu,
    "gelu_new": partial(functional.gelu, approximate="tanh"),
    "gelu_fast": partial(functional.gelu, approximate="tanh"),
    "gelu_pytorch_tanh": partial(functional.gelu, approximate="tanh"),
    "relu": functional.relu,
    "selu": functional.selu,
    "silu": functional.silu,
    "swish": functional.silu,
}
"""By their names in ``config.json``."""


def activation(name: str) -> Activation:
    if name not in ACTIVATIONS:
        raise ValueError(f"the activation {name!r} is none of {', '.join(ACTIVATIONS)}")
    return ACTIVATIONS[name]


def table(rows: int, width: int) -> nn.Embedding:
    """An embedding whose weights are still to be loaded. Drawing them would import torch's compiler, which is slow."""
    return nn.Embedding.from_pretrained(torch.empty(rows, width), freeze=False)


def padding_bias(valid: Tensor | None, dtype: torch.dtype) -> Tensor | None:
    """``valid`` ``[B, steps]`` as what attention adds to its scores, ``[B, 1, 1, steps]``."""
    if valid is None:
        return None
    return torch.zeros_like(valid, dtype=dtype).masked_fill(~valid, torch.finfo(dtype).min)[:, None, None]


class SelfAttention(nn.Module):
    """Multi-head self-attention (Vaswani et al. 2017, equation 1).

    Args:
        width: The dimension of a step.
        heads: The number of heads, among which that dimension is divided.
        dropout: The probability that training drops an attention weight.
        key_bias: Whether the keys' projection has a bias.
    """

    def __init__(self, width: int, heads: int, dropout: float, key_bias: bool = True) -> None:
        super().__init__()
        if width % heads:
            raise ValueError(f"{heads} heads cannot share {width} dimensions")
        self.heads = heads
        self.dropout = dropout
        self.k_proj = nn.Linear(width, width, bias=key_bias)
        self.v_proj = nn.Linear(width, width)
        self.q_proj = nn.Linear(width, width)
        self.out_proj = nn.Linear(width, width)

    def forward(self, hidden: Tensor, bias: Tensor | None) -> Tensor:
        """Attend within ``hidden`` ``[B, S, width]``. ``bias`` is added to the scores ``[B, heads, S, S]``."""
        queries = by_head(self.q_proj(hidden), self.heads)
        keys = by_head(self.k_proj(hidden), self.heads)
        values = by_head(self.v_proj(hidden), self.heads)
        return self.out_proj(attend(queries, keys, values, bias, self.dropout if self.training else 0.0))
