"""The Lightning module that trains posterior, hybrid and bottleneck networks."""

import math
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from tandem.nets.mlp import Mlp

WARM_UP = 0.1  # of all steps


class FrameClassifier(pl.LightningModule):
    """Cross-entropy on frames, by AdamW with a linear warm-up and a cosine decay.

    In training, ``input_noise`` adds Gaussian noise to each value and ``offset_noise`` one Gaussian vector to a whole
    window, as another channel or speaker would. Both are in standard deviations of the input.
    """

    def __init__(
        self,
        network: Mlp,
        learning_rate: float,
        weight_decay: float = 0.0,
        label_smoothing: float = 0.0,
        input_noise: float = 0.0,
        offset_noise: float = 0.0,
    ) -> None:
        super().__init__()
        self.network = network
        self.learning_rate, self.weight_decay, self.label_smoothing = learning_rate, weight_decay, label_smoothing
        self.input_noise, self.offset_noise = input_noise, offset_noise

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        windows, targets = batch
        if self.input_noise:
            windows = windows.addcmul(torch.randn_like(windows), self.input_noise / self.network.scale)
        if self.offset_noise:
            windows = windows.addcmul(torch.randn_like(windows[:, :1]), self.offset_noise / self.network.scale)
        loss = cross_entropy(self.network(windows), targets, label_smoothing=self.label_smoothing)
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=len(targets), sync_dist=True)
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        windows, targets = batch
        outputs = self.network(windows)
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
