"""The Lightning module that trains posterior, hybrid and bottleneck networks."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import pytorch_lightning as pl
from torch import Tensor, nn

from tandem.errors import TandemError
from tandem.nets.augment import Augmentation
from tandem.nets.base import Net
from tandem.nets.blueprint import Blueprint, blueprint_of, built_from
from tandem.nets.losses import CrossEntropy
from tandem.nets.optimisation import Optimisation


class FrameClassifier(pl.LightningModule):
    """Trains a network to classify frames. It logs ``train_loss``, ``validation_loss`` and ``validation_accuracy``.

    A checkpoint holds the first three arguments as plain values, so ``load_from_checkpoint`` needs none. It does not
    hold ``criterion``, since making a user's loss would run code that the file names.

    Args:
        network: The network that is trained.
        optimisation: The network's optimiser and schedule.
        augmentation: Perturbs the training examples.
        criterion: The loss, in the form of those in ``tandem.nets.losses``. Without one, cross-entropy.
    """

    def __init__(
        self,
        network: Net | Blueprint,
        optimisation: Optimisation | Mapping[str, Any],
        augmentation: Augmentation | Mapping[str, Any] | None = None,
        criterion: nn.Module | None = None,
    ) -> None:
        super().__init__()
        self.network = network if isinstance(network, Net) else built_from(network)
        self.optimisation = Optimisation(**optimisation) if isinstance(optimisation, Mapping) else optimisation
        self.augmentation = (
            augmentation if isinstance(augmentation, Augmentation) else Augmentation(**augmentation or {})
        )
        self.criterion = criterion or CrossEntropy()

    def forward(self, *inputs: Tensor) -> Tensor:
        """The network's linear outputs for a batch of examples."""
        return self.network(*inputs)

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        examples, targets = batch
        examples = self.augmentation(examples, self.network.mean, self.network.scale)
        loss, _ = self.criterion(*self.network.predict(examples, targets))
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=len(targets), sync_dist=True)
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        outputs, targets = self.network.predict(*batch)
        loss, scores = self.criterion(outputs, targets)
        accuracy = (scores.argmax(-1) == targets).sum() / (targets >= 0).sum()
        metrics = {"validation_loss": loss, "validation_accuracy": accuracy}
        self.log_dict(metrics, batch_size=len(targets), sync_dist=True)

    def configure_optimizers(self) -> Any:
        trainer = self.trainer
        steps = trainer.estimated_stepping_batches
        if not 0 < steps < math.inf:
            raise TandemError("The learning rate's schedule needs an end. Set trainer.max_epochs or trainer.max_steps.")
        return self.optimisation.for_lightning(
            self.network,
            steps=int(steps),
            epochs=max(trainer.max_epochs or 1, 1),
            bfloat16=trainer.precision == "bf16-mixed",
            may_fuse=not trainer.gradient_clip_val,  # under mixed precision, Lightning clips no fused optimiser
            of_loss=list(self.criterion.parameters()),
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = {
            "network": self._blueprint,
            "optimisation": asdict(self.optimisation),
            "augmentation": asdict(self.augmentation),
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Leave out the parameters of a loss that this module was not given."""
        if not self.criterion.state_dict():
            weights = checkpoint["state_dict"]
            checkpoint["state_dict"] = {name: weights[name] for name in weights if not name.startswith("criterion.")}

    @cached_property
    def _blueprint(self) -> Blueprint:
        return blueprint_of(self.network)
