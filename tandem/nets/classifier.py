"""The Lightning modules that train posterior, hybrid and bottleneck networks."""

import math
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from tandem.nets.augment import Augmentation
from tandem.nets.base import Net
from tandem.nets.muon import Muon
from tandem.nets.state_bigram import StateBigram

WARM_UP = 0.1  # of all steps


class FrameClassifier(pl.LightningModule):
    """Cross-entropy on frames, by ``adamw`` or ``muon``, with a linear warm-up and a cosine decay."""

    def __init__(
        self,
        network: Net,
        learning_rate: float,
        weight_decay: float = 0.0,
        label_smoothing: float = 0.0,
        augmentation: Augmentation | None = None,
        optimizer: str = "adamw",
    ) -> None:
        super().__init__()
        self.network = network
        self.learning_rate, self.weight_decay, self.label_smoothing = learning_rate, weight_decay, label_smoothing
        self.augmentation, self.optimizer_name = augmentation or Augmentation(), optimizer

    def judge(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """The loss of ``outputs`` ``[B, ..., C]``, and scores of that shape that rank the classes. -1 is no target."""
        smoothing = self.label_smoothing * self.training
        loss = cross_entropy(outputs.flatten(0, -2), targets.flatten(), ignore_index=-1, label_smoothing=smoothing)
        return loss, outputs

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        examples, targets = batch
        loss, _ = self.judge(self.network(self.augmentation(examples, self.network.mean, self.network.scale)), targets)
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=len(targets), sync_dist=True)
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        examples, targets = batch
        loss, scores = self.judge(self.network(examples), targets)
        accuracy = (scores.argmax(-1) == targets)[targets >= 0].float().mean()
        metrics = {"validation_loss": loss, "validation_accuracy": accuracy}
        self.log_dict(metrics, batch_size=len(targets), sync_dist=True)

    def configure_optimizers(self) -> Any:
        steps, rate, decay = self.trainer.estimated_stepping_batches, self.learning_rate, self.weight_decay

        def factor(step: int) -> float:
            return min((step + 1) / (WARM_UP * steps), 1) * (1 + math.cos(math.pi * step / steps)) / 2

        optimizer: torch.optim.Optimizer
        if self.optimizer_name == "muon":
            hidden = [parameter for parameter in self.parameters() if parameter.dim() == 2][:-1]
            dtype = torch.bfloat16 if self.trainer.precision == "bf16-mixed" else torch.float32
            optimizer = Muon(self.parameters(), hidden, rate, decay, dtype)
        else:
            options: dict[str, Any] = {"fused": True} if torch.__version__ >= "2.4" else {}
            optimizer = torch.optim.AdamW(self.parameters(), rate, weight_decay=decay, **options)
        schedule = {"scheduler": torch.optim.lr_scheduler.LambdaLR(optimizer, factor), "interval": "step"}
        return {"optimizer": optimizer, "lr_scheduler": schedule}


class SequenceClassifier(FrameClassifier):
    """A ``share`` of the loss is lattice-free MMI against ``bigram``. The other arguments are ``FrameClassifier``'s."""

    def __init__(self, bigram: StateBigram, share: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.bigram, self.share = bigram, share

    def on_fit_start(self) -> None:
        self.bigram.to(self.device)

    def judge(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        return self.bigram.loss(outputs, targets, self.share)
