"""A user's own ``LightningModule``, which trains itself, as a network that gives features and posteriors."""

import inspect
from collections.abc import Mapping
from typing import Any, cast

import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.nets.augment import Augmentation
from tandem.nets.custom import UtteranceNet, build_body, find_body, restore_own


def find_lightning_module(name: str) -> type[pl.LightningModule]:
    """The marked class ``name``, once it is known to be a ``LightningModule`` that can make features."""
    cls = find_body(name)
    if not issubclass(cls, pl.LightningModule):
        raise TandemError(
            f"net.module: {name} is no subclass of pytorch_lightning.LightningModule. Make it one, or use "
            "net.kind=module for a torch.nn.Module."
        )
    if cls.forward is pl.LightningModule.forward:
        raise TandemError(f"net.module: {name} has no forward. Add one that maps frames [B, T, D] to the features.")
    return cls


@persistent
class LightningNet(UtteranceNet):
    """Standardises frames, and runs a trained ``LightningModule`` on them.

    The module's ``forward`` gives the features. Its method ``classify``, if it has one, maps those to the linear
    outputs. Without it, the features are taken to be the linear outputs.

    Args:
        module: The full name of a class that is marked with ``network``.
        arguments: The keywords of its constructor, after ``dim`` and ``outputs``.
        dim: The dimension of a frame.
        outputs: The number of classes.
        subsampling: The frames for each step of the module's outputs.
        weights: Restore a trained network.
    """

    body: pl.LightningModule

    def __init__(
        self,
        module: str,
        arguments: Mapping[str, Any],
        dim: int,
        outputs: int,
        subsampling: int = 1,
        weights: Mapping[str, Tensor] | None = None,
    ) -> None:
        body = build_body(find_lightning_module(module), {"dim": dim, "outputs": outputs}, arguments)
        super().__init__(body, dim, outputs, subsampling, bottleneck=None)
        self.head = nn.Identity()
        self.module = module
        self.arguments = dict(arguments)
        restore_own(self, module, weights)

    @property
    def user_classes(self) -> dict[str, type]:
        return {self.module: type(self.body)}

    def steps(self, frames: Tensor, mask: Tensor) -> Tensor:
        if self.body.device != frames.device:  # a LightningModule learns its device only when it is moved itself
            self.body.to(frames.device)
        return super().steps(frames, mask)

    def classify(self, features: Tensor) -> Tensor:
        classify: Any = getattr(self.body, "classify", None)
        outputs = classify(features[None])[0] if classify else features
        if outputs.shape[-1] != self.outputs:
            raise TandemError(
                f"{self.module} gives {outputs.shape[-1]} values for each step, and posteriors need {self.outputs}. "
                "Give it a method classify that maps its features to the linear outputs."
            )
        return outputs


class PrepareBatches(pl.Callback):
    """Augments the ``frames`` of each training batch, and standardises those of every batch as ``network`` will.

    It also completes the module's checkpoints: with the constructor's arguments, so that ``load_from_checkpoint``
    needs none, and with ``input_mean`` and ``input_scale``.
    """

    def __init__(self, network: LightningNet, augmentation: Augmentation) -> None:
        self.network = network
        self.augmentation = augmentation

    def on_fit_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        dtype = cast(torch.dtype, module.dtype)
        self.mean = self.network.mean.to(module.device, dtype)
        self.scale = self.network.scale.to(module.device, dtype)

    def on_train_batch_start(self, trainer: pl.Trainer, module: pl.LightningModule, batch: Any, index: int) -> None:
        batch["frames"] = self.augmentation(batch["frames"], self.mean, self.scale)
        self._standardise(batch)

    def on_validation_batch_start(
        self, trainer: pl.Trainer, module: pl.LightningModule, batch: Any, index: int, loader_index: int = 0
    ) -> None:
        self._standardise(batch)

    def _standardise(self, batch: dict[str, Any]) -> None:
        batch["frames"] = (batch["frames"] - self.mean) * self.scale * batch["mask"][:, :, None]

    def on_save_checkpoint(self, trainer: pl.Trainer, module: pl.LightningModule, checkpoint: dict[str, Any]) -> None:
        network = self.network
        dim_name, outputs_name, *_ = *inspect.signature(type(module)).parameters, "dim", "outputs"
        given = {dim_name: network.dim, outputs_name: network.outputs, **network.arguments}
        key = module.CHECKPOINT_HYPER_PARAMS_KEY
        checkpoint[key] = {**given, **checkpoint.get(key, {})}
        checkpoint["input_mean"] = network.mean
        checkpoint["input_scale"] = network.scale
