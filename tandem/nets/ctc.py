"""A bottleneck network that is trained by CTC (Graves et al. 2006), from transcripts with no alignment.

It is written as a user's own module is, and is meant to be copied.
"""

from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from tandem.nets.custom import network
from tandem.nets.muon import Muon
from tandem.nets.tdnn import SeparableDelay

BLANK = 0
WARM_UP = 0.1  # of all updates


@network
class Ctc(pl.LightningModule):
    """A strided convolution, residual time-delay blocks, a linear bottleneck, and an output for each phone.

    Args:
        dim: The dimension of a frame.
        outputs: The number of phones, with the blank.
        subsampling: The frames for each step.
        layers: The number of blocks.
        width: The dimension between the blocks. Inside each it is twice that.
        kernel: The odd number of steps that each block sees.
        bottleneck: The dimension of the features.
        dropout: The probability that a unit inside a block is dropped in training.
        learning_rate: The peak of the schedule.
        weight_decay: The optimiser's decoupled weight decay.
    """

    def __init__(
        self,
        dim: int,
        outputs: int,
        subsampling: int = 3,
        layers: int = 4,
        width: int = 128,
        kernel: int = 7,
        bottleneck: int = 40,
        dropout: float = 0.1,
        learning_rate: float = 0.005,
        weight_decay: float = 0.1,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.subsampling = subsampling
        self.subsample = nn.Conv1d(dim, width, 2 * subsampling + 1, stride=subsampling, padding=subsampling)
        self.blocks = nn.ModuleList(SeparableDelay(width, 2 * width, dropout, kernel) for _ in range(layers))
        self.bottleneck = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, bottleneck))
        self.output = nn.Linear(bottleneck, outputs)

    def forward(self, frames: Tensor, mask: Tensor) -> Tensor:
        """Frames ``[B, T, dim]`` and a mask ``[B, T]`` to the features ``[B, T / subsampling, bottleneck]``."""
        steps = self.subsample(frames.transpose(1, 2)).transpose(1, 2)
        for block in self.blocks:
            steps = block(steps * mask[:, :: self.subsampling, None])
        return self.bottleneck(steps)

    def classify(self, features: Tensor) -> Tensor:
        """The linear outputs ``[B, S, outputs]``, before the softmax."""
        return self.output(features)

    def loss(self, batch: dict[str, Any]) -> Tensor:
        """The negative log-probability of the transcripts, for each phone. One with too few steps counts as 0."""
        outputs = self.classify(self(batch["frames"], batch["mask"]))
        log_posteriors = outputs.float().log_softmax(2).transpose(0, 1)
        step_counts = batch["mask"][:, :: self.subsampling].sum(1)
        return nn.functional.ctc_loss(
            log_posteriors, batch["tokens"], step_counts, batch["token_lengths"], blank=BLANK, zero_infinity=True
        )

    def training_step(self, batch: dict[str, Any], index: int) -> Tensor:
        loss = self.loss(batch)
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=len(batch["frames"]), sync_dist=True)
        return loss

    def validation_step(self, batch: dict[str, Any], index: int) -> None:
        self.log("validation_loss", self.loss(batch), batch_size=len(batch["frames"]), sync_dist=True)

    def configure_optimizers(self) -> Any:
        rate = self.hparams["learning_rate"]
        matrices = [weight for weight in self.blocks.parameters() if weight.dim() == 2]
        groups = [{"params": list(self.parameters())}]
        optimizer = Muon(groups, matrices, rate, self.hparams["weight_decay"], torch.float32)
        updates = self.trainer.estimated_stepping_batches

        def rise_and_fall(update: int) -> float:
            return min((update + 1) / (WARM_UP * updates), 1) * (1 - update / updates)

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, rise_and_fall)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
