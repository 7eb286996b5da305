"""The one form in which sequence training sees the states of the SGMM, PLDA and tied PLDA."""

from typing import NamedTuple

from torch import Tensor

ABSENT = -1e30  # the log weight of a pair that a model lacks; it is finite, so that differences of two are no NaN


class VectorTable(NamedTuple):
    """Each state has a few *rows*, ``J`` in all, and a row has a vector and a weight for each of the ``M`` components.

    Under row ``j`` and component ``m`` a frame scores ``base + projected . vectors[lookup[j, m]] + terms[j, m]``,
    with ``base`` and ``projected`` from its ``Evidence``. A state's likelihood is the sum over its rows and components.
    """

    offsets: Tensor  # [S + 1], where each state's rows begin
    lookup: Tensor  # [J, M]
    terms: Tensor  # [J, M], the log weight less z . G' P G z / 2
    vectors: Tensor  # [V, q], float32
