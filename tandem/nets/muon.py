"""The Muon optimiser (Jordan et al. 2024), with updates as large as AdamW's so that one learning rate serves both."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM = 0.9
SQUARES = 0.999  # AdamW's beta 2: the decay of the mean squared gradient
ADAM_EPSILON = 1e-8
NORM_EPSILON = 1e-12  # so that a matrix of zeros stays one
UPDATE_SIZE = 0.2  # the root mean square of a typical AdamW update
# Each is an odd polynomial of the singular values. Together they take all above 0.01 of the norm to near 1.
POLYNOMIALS = (
    (4.0848, -6.8946, 2.927),
    (3.9505, -6.3029, 2.6377),
    (3.7418, -5.5913, 2.3037),
    (2.8769, -3.1427, 1.2046),
)


def orthogonalised(matrix: Tensor) -> Tensor:
    """Roughly ``U V^T``, where ``matrix`` is ``U S V^T``, by Newton-Schulz steps."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + NORM_EPSILON)
    for linear, cubic, quintic in POLYNOMIALS:
        gram = matrix @ matrix.T
        matrix = matrix.addmm(gram.addmm(gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear)
    return matrix


class Muon(torch.optim.Optimizer):
    """Moves weight matrices by their orthogonalised Nesterov momentum, and other parameters by AdamW.

    Args:
        parameters: All that move, or groups of them, as for any optimiser.
        matrices: Those of them whose updates are orthogonalised.
        lr: The learning rate of both kinds.
        decay: The decoupled weight decay.
        dtype: That in which updates are orthogonalised.
    """

    def __init__(
        self, parameters: Iterable[Any], matrices: Iterable[Tensor], lr: float, decay: float, dtype: torch.dtype
    ) -> None:
        super().__init__(parameters, {"lr": lr})
        self.matrices = set(matrices)
        self.decay = decay
        self.dtype = dtype

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None:
                        parameter.mul_(1 - group["lr"] * self.decay)
                        parameter.sub_(self._direction(parameter), alpha=group["lr"])
        return loss

    def _direction(self, parameter: Any) -> Tensor:
        state = self.state[parameter]
        gradient = parameter.grad
        is_matrix = parameter in self.matrices
        if not state:
            state.update(step=0, mean=torch.zeros_like(parameter))
            if not is_matrix:
                state["square"] = torch.zeros_like(parameter)
        state["step"] += 1
        mean = state["mean"].lerp_(gradient, 1 - MOMENTUM)
        if is_matrix:
            nesterov = gradient.lerp(mean, MOMENTUM).to(self.dtype)
            return orthogonalised(nesterov) * (UPDATE_SIZE * max(parameter.shape) ** 0.5)
        square = state["square"].lerp_(gradient.square(), 1 - SQUARES)
        unbiased_square = square / (1 - SQUARES ** state["step"])
        unbiased_mean = mean / (1 - MOMENTUM ** state["step"])
        return unbiased_mean / (unbiased_square.sqrt() + ADAM_EPSILON)
