"""The Lightning modules that train posterior, hybrid and bottleneck networks."""

from typing import Any

import pytorch_lightning as pl
from torch import Tensor
from torch.nn.functional import cross_entropy

from tandem.nets.augment import Augmentation
from tandem.nets.base import Net
from tandem.nets.custom import UtteranceNet
from tandem.nets.optimisation import Optimisation
from tandem.nets.state_bigram import StateBigram


class FrameClassifier(pl.LightningModule):
    """Trains a network by cross-entropy on frames.

    Args:
        network: What is trained.
        optimisation: Its optimiser and schedule.
        label_smoothing: The fraction of each target that is spread evenly over all classes, in training only.
        augmentation: Perturbs the training examples.
    """

    def __init__(
        self,
        network: Net,
        optimisation: Optimisation,
        label_smoothing: float = 0.0,
        augmentation: Augmentation | None = None,
    ) -> None:
        super().__init__()
        self.network = network
        self.optimisation = optimisation
        self.label_smoothing = label_smoothing
        self.augmentation = augmentation or Augmentation()

    def judge(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """The loss of ``outputs`` ``[B, ..., C]``, and scores of that shape that rank the classes. -1 is no target."""
        smoothing = self.label_smoothing * self.training
        loss = cross_entropy(outputs.flatten(0, -2), targets.flatten(), ignore_index=-1, label_smoothing=smoothing)
        return loss, outputs

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        examples, targets = batch
        examples = self.augmentation(examples, self.network.mean, self.network.scale)
        loss, _ = self.judge(*self.network.predict(examples, targets))
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=len(targets), sync_dist=True)
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        outputs, targets = self.network.predict(*batch)
        loss, scores = self.judge(outputs, targets)
        accuracy = (scores.argmax(-1) == targets).sum() / (targets >= 0).sum()
        metrics = {"validation_loss": loss, "validation_accuracy": accuracy}
        self.log_dict(metrics, batch_size=len(targets), sync_dist=True)

    def configure_optimizers(self) -> Any:
        steps = int(self.trainer.estimated_stepping_batches)
        bfloat16 = self.trainer.precision == "bf16-mixed"
        return self.optimisation.for_lightning(self.network, steps, self.trainer.max_epochs or 1, bfloat16)


class SequenceClassifier(FrameClassifier):
    """Trains a network by lattice-free MMI, interpolated with cross-entropy.

    Args:
        bigram: The denominator graph.
        share: The weight of MMI in the loss, from 0 to 1. Cross-entropy has the rest.
        arguments: Those of ``FrameClassifier``.
    """

    def __init__(self, bigram: StateBigram, share: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.bigram = bigram
        self.share = share

    def on_fit_start(self) -> None:
        self.bigram.to(self.device)

    def judge(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        return self.bigram.loss(outputs, targets, self.share, padded=isinstance(self.network, UtteranceNet))
