"""Optimisers and learning-rate schedules: Tandem's own, or any that a configuration names with ``_target_``."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch.optim.lr_scheduler import LambdaLR, ReduceLROnPlateau

from tandem.nets.base import Net
from tandem.nets.muon import Muon
from tandem.runtime.instantiate import instantiate

WARM_UP = 0.1  # of all steps


@dataclass(frozen=True)
class Optimisation:
    """How a network's weights move.

    Args:
        learning_rate: The optimiser's, which the schedule scales.
        weight_decay: The optimiser's; decoupled in ``adamw`` and ``muon``.
        optimizer: ``adamw``, ``muon``, or a class as ``_target_`` with its arguments.
        scheduler: A class in the same form; its ``interval`` is ``step`` or ``epoch``, and an argument that is
            ``steps`` or ``epochs`` becomes their number. Without one, a linear warm-up and a cosine decay.
        pretrained_rate: The learning rate of pretrained weights, if it is not ``learning_rate``.
    """

    learning_rate: float
    weight_decay: float = 0.0
    optimizer: str | Mapping[str, Any] = "adamw"
    scheduler: Mapping[str, Any] | None = None
    pretrained_rate: float | None = None

    def for_lightning(
        self,
        network: Net,
        steps: int,
        epochs: int,
        bfloat16: bool,
        may_fuse: bool = True,
        of_loss: Sequence[torch.nn.Parameter] = (),
    ) -> dict[str, Any]:
        """Make the optimiser and its schedule, in the form that ``configure_optimizers`` returns.

        Args:
            network: Those of its parameters move that require a gradient.
            steps: The number of updates in the whole training.
            epochs: The number of epochs in the whole training.
            bfloat16: Whether Muon orthogonalises in that type.
            may_fuse: Whether AdamW may take torch's fused kernel.
            of_loss: The loss's own parameters, which move too.
        """
        optimizer = self._optimizer(network, bfloat16, may_fuse, of_loss)
        return {"optimizer": optimizer, "lr_scheduler": self._schedule(optimizer, steps, epochs)}

    def _optimizer(
        self, network: Net, bfloat16: bool, may_fuse: bool, of_loss: Sequence[torch.nn.Parameter]
    ) -> torch.optim.Optimizer:
        moving = [parameter for parameter in network.parameters() if parameter.requires_grad]
        pretrained = set(network.pretrained_parameters() if self.pretrained_rate else ())
        groups: list[dict[str, Any]] = [{"params": [parameter for parameter in moving if parameter not in pretrained]}]
        groups[0]["params"] += [parameter for parameter in of_loss if parameter.requires_grad]
        if pretrained:
            groups.append({"params": [p for p in moving if p in pretrained], "lr": self.pretrained_rate})
        if self.optimizer == "muon":
            matrices = [parameter for parameter in moving if parameter.dim() == 2]
            hidden = matrices[:-1]  # the last is the output layer's
            dtype = torch.bfloat16 if bfloat16 else torch.float32
            return Muon(groups, hidden, self.learning_rate, self.weight_decay, dtype)
        if isinstance(self.optimizer, str):
            options: dict[str, Any] = {"fused": True} if may_fuse and torch.__version__ >= "2.4" else {}
            return torch.optim.AdamW(groups, self.learning_rate, weight_decay=self.weight_decay, **options)
        decay = {"weight_decay": self.weight_decay} if self.weight_decay else {}
        return instantiate("net.optimizer", {"lr": self.learning_rate, **decay, **self.optimizer}, groups)

    def _schedule(self, optimizer: torch.optim.Optimizer, steps: int, epochs: int) -> dict[str, Any]:
        def warm_cosine(step: int) -> float:
            return min((step + 1) / (WARM_UP * steps), 1) * (1 + math.cos(math.pi * step / steps)) / 2

        if self.scheduler is None:
            return {"scheduler": LambdaLR(optimizer, warm_cosine), "interval": "step"}
        totals = {"steps": steps, "epochs": epochs}
        call = {name: totals.get(str(value), value) for name, value in self.scheduler.items()}
        interval = call.pop("interval", "step")
        scheduler = instantiate("net.scheduler", call, optimizer)
        if isinstance(scheduler, ReduceLROnPlateau):
            return {"scheduler": scheduler, "interval": "epoch", "monitor": "validation_loss"}
        return {"scheduler": scheduler, "interval": interval}
