"""Going on from the checkpoint of a network that release 0.1.0 or 0.2.0 was training when it stopped."""

from typing import Any

import pytorch_lightning as pl

from tandem.nets.base import Dropout
from tandem.training.resuming import ResumePoint, restore_generators


def resume_point(saved: dict[str, Any]) -> ResumePoint:
    """Those releases kept their own state, not Lightning's checkpoint. Its last ``parts`` item is the best epoch."""
    best = None
    is_pretraining = "visible_bias" in saved["module"]
    if not is_pretraining:
        accuracy, weights = saved["parts"][-1]
        if weights:
            best = {"score": accuracy, "checkpoint": {"state_dict": weights}}
    return ResumePoint(saved["stage"], saved["epoch"], checkpoint=None, best=best, callbacks=[Restore(saved, best)])


class Restore(pl.Callback):
    """Restores ``saved`` before the first batch, when the loader has drawn its seed, since that is when it was made."""

    def __init__(self, saved: dict[str, Any], best: dict[str, Any] | None) -> None:
        self.saved: dict[str, Any] | None = saved
        self.best = best

    def on_train_batch_start(self, trainer: pl.Trainer, module: pl.LightningModule, batch: Any, index: int) -> None:
        saved, self.saved = self.saved, None
        if saved is None:
            return
        module.load_state_dict(saved["module"])
        self._restore_optimizer(trainer, saved)
        if trainer.is_global_zero:
            cpu_state, device_state = saved["random"]
            dropouts = sum(isinstance(layer, Dropout) for layer in module.modules())
            restore_generators(module, {"cpu": cpu_state, "device": device_state, "masks": saved["parts"][:dropouts]})
        if self.best:  # so that load_from_checkpoint opens it, should it stay the best
            self.best["checkpoint"]["pytorch-lightning_version"] = pl.__version__
            module.on_save_checkpoint(self.best["checkpoint"])

    def _restore_optimizer(self, trainer: pl.Trainer, saved: dict[str, Any]) -> None:
        optimizer = trainer.optimizers[0]
        state = optimizer.state_dict()
        state["param_groups"][0]["lr"] = saved["rate"]
        for group, values in zip(state["param_groups"], saved.get("groups", ())):
            group.update(values)
        by_parameter = {int(key): buffers for key, buffers in saved["optimizer"].items()}
        optimizer.load_state_dict({**state, "state": by_parameter})
        schedules: list[Any] = [config.scheduler for config in trainer.lr_scheduler_configs]
        for schedule, steps in zip(schedules, saved["steps"]):
            schedule.last_epoch = steps
        for schedule, values in zip(schedules, saved.get("schedules", ())):
            vars(schedule).update(values)
