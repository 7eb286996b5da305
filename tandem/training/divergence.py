"""Stopping a training whose numbers have become NaN."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import torch

from tandem.errors import TandemError, some

REMEDY = (
    "Look for NaN, infinite or constant dimensions in its features. If there are none, make the model smaller, "
    "or raise its floors, such as model.variance_floor."
)


def require_no_nan(model: torch.nn.Module, when: str) -> None:
    """Raise a ``TandemError`` if a parameter or a buffer of ``model`` holds a NaN.

    Args:
        model: An acoustic model or a network. It may hold infinities, such as the log of a weight of zero.
        when: For the message, as in ``after EM iteration 3``.
    """
    tensors = dict(chain(model.named_parameters(), model.named_buffers()))
    flags = [tensor.isnan().any() for tensor in tensors.values()]
    if not flags:
        return
    has_nan = torch.stack([flag.to(flags[0].device) for flag in flags]).tolist()  # a GPU is waited for once
    if names := [name for name, flag in zip(tensors, has_nan) if flag]:
        raise TandemError(f"The {type(model).__name__} has NaN in {some(names)} {when}. {REMEDY}")


@contextmanager
def explaining_failed_factorisations(when: str) -> Iterator[None]:
    """Turn torch's complaint of a matrix that is singular, or holds a NaN, into a ``TandemError``."""
    try:
        yield
    except torch.linalg.LinAlgError as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        raise TandemError(f"A matrix is singular or holds NaN {when} ({cause}). {REMEDY}") from None


def require_number(value: float, what: str) -> None:
    """Raise a ``TandemError`` if ``value`` is NaN. ``what`` is its name, as in ``The criterion after 2 updates``."""
    if math.isnan(value):
        raise TandemError(f"{what} is NaN. {REMEDY}")
