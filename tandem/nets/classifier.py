"""The Lightning module that trains posterior, hybrid and bottleneck networks."""

import math
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from tandem.nets.augment import Augmentation
from tandem.nets.base import Net

WARM_UP = 0.1  # of all steps


def blended_loss(outputs: Tensor, targets: Tensor, other: Tensor, smoothing: float) -> Tensor:
    """Cross-entropy of ``outputs`` ``[B, ..., C]`` with ``targets`` ``[B, ...]``, and by ``other`` ``[B, 1, 1]`` with
    the targets of the example before."""
    both = torch.stack([targets, targets.roll(1, 0)], dim=-1).view(len(targets), -1, 2)
    weights = torch.cat([1 - other, other], dim=2) * (both >= 0)
    log_posteriors = outputs.view(len(targets), -1, outputs.shape[-1]).log_softmax(2)
    rows = torch.arange(targets.numel(), device=targets.device).view(len(targets), -1, 1)
    # In bfloat16 on a CPU, the backward pass of gather would take a tenth of the whole step.
    chosen = log_posteriors.take(rows * outputs.shape[-1] + both.clamp(min=0)).float()
    if smoothing:
        chosen = chosen.lerp(log_posteriors.mean(2, keepdim=True).float(), smoothing)
    return -(weights * chosen).sum() / weights.sum()


class FrameClassifier(pl.LightningModule):
    """Cross-entropy on frames, by AdamW with a linear warm-up and a cosine decay.

    With ``mixup``, each example is blended with another at a weight drawn evenly up to that, and so are its targets
    (Zhang et al. 2018). A target of -1 is left out.
    """

    def __init__(
        self,
        network: Net,
        learning_rate: float,
        weight_decay: float = 0.0,
        label_smoothing: float = 0.0,
        augmentation: Augmentation | None = None,
        mixup: float = 0.0,
    ) -> None:
        super().__init__()
        self.network = network
        self.learning_rate, self.weight_decay, self.label_smoothing = learning_rate, weight_decay, label_smoothing
        self.augmentation, self.mixup = augmentation or Augmentation(), mixup

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        examples, targets = batch
        examples = self.augmentation(examples, self.network.mean, self.network.scale)
        if self.mixup:
            other = self.mixup * torch.rand(len(examples), 1, 1, device=self.device)
            outputs = self.network(examples.lerp(examples.roll(1, 0), other))
            loss = blended_loss(outputs, targets, other, self.label_smoothing)
        else:
            outputs = self.network(examples).flatten(0, -2)
            loss = cross_entropy(outputs, targets.flatten(), ignore_index=-1, label_smoothing=self.label_smoothing)
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=len(targets), sync_dist=True)
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        examples, targets = batch
        outputs, targets = self.network(examples)[targets >= 0], targets[targets >= 0]
        accuracy = (outputs.argmax(1) == targets).float().mean()
        metrics = {"validation_loss": cross_entropy(outputs, targets), "validation_accuracy": accuracy}
        self.log_dict(metrics, batch_size=len(targets), sync_dist=True)

    def configure_optimizers(self) -> Any:
        steps = self.trainer.estimated_stepping_batches

        def factor(step: int) -> float:
            return min((step + 1) / (WARM_UP * steps), 1) * (1 + math.cos(math.pi * step / steps)) / 2

        options: dict[str, Any] = {"fused": True} if torch.__version__ >= "2.4" else {}
        optimizer = torch.optim.AdamW(self.parameters(), self.learning_rate, weight_decay=self.weight_decay, **options)
        schedule = {"scheduler": torch.optim.lr_scheduler.LambdaLR(optimizer, factor), "interval": "step"}
        return {"optimizer": optimizer, "lr_scheduler": schedule}
