from collections import defaultdict
from functools import partial

import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.plugins import MixedPrecision
from pytorch_lightning.strategies import SingleDeviceStrategy
from simulated_gpu.device import CPU, DEVICE, watching

from tandem.config.trainer import Hardware
from tandem.nets import state_bigram
from tandem.pipeline.runner import StoreRunner


class SimulatedAccelerator(CPUAccelerator):
    def setup_device(self, device):
        assert device == DEVICE


def trainer_on_the_device(real_trainer, **settings):
    if settings["accelerator"] == DEVICE.type:
        settings |= {"accelerator": SimulatedAccelerator(), "strategy": SingleDeviceStrategy(DEVICE)}
        if settings["precision"] != "32-true":
            precision = settings.pop("precision")
            scaler = torch.amp.GradScaler(DEVICE.type) if precision == "16-mixed" else None
            settings["plugins"].append(MixedPrecision(precision, DEVICE.type, scaler))
    return real_trainer(**settings)


@pytest.fixture(autouse=True)
def _a_machine_with_the_device(monkeypatch):
    """Runs take the device unless they say `trainer.accelerator=cpu`."""
    sparse = state_bigram._sparse
    monkeypatch.setattr(state_bigram, "_sparse", lambda matrix: sparse(matrix).to_dense())  # it has no sparse layouts
    monkeypatch.setattr(torch.Tensor, "pin_memory", lambda tensor: tensor)
    monkeypatch.setattr(Hardware, "device", lambda hardware: CPU if hardware.accelerator == "cpu" else DEVICE)
    monkeypatch.setattr(pl, "Trainer", partial(trainer_on_the_device, pl.Trainer))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the counts are not thread-safe
    yield
    torch.set_num_threads(threads)


@pytest.fixture
def usage_by_kind(monkeypatch):
    """For each kind of step, each that ran with what it did on the device."""
    usages = defaultdict(list)
    run = StoreRunner._run

    def watched(runner, step, folder):
        with watching() as usage:
            record = run(runner, step, folder)
        usages[step.kind].append((step, usage))
        return record

    monkeypatch.setattr(StoreRunner, "_run", watched)
    return usages
