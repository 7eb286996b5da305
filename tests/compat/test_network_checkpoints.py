"""A network's training goes on from the checkpoints of release 0.2.0.

`network_checkpoints/` has two that it saved in the fit below, one in pre-training and one after, and its final weights.
"""

from pathlib import Path

import numpy as np
import pytest
import torch
from fitting import fitting

from tandem.compat.network_checkpoints import resume_point
from tandem.formats import archive
from tandem.frames.examples import FrameWindows
from tandem.frames.ragged import Ragged
from tandem.nets.classifier import FrameClassifier
from tandem.nets.mlp import Mlp
from tandem.nets.optimisation import Optimisation
from tandem.training.datamodule import FrameDataModule
from tandem.training.network import fit


@pytest.mark.parametrize("stage", ["pretraining", "training"])
def test_it_ends_with_the_weights_that_the_release_got(stage):
    released = archive.load(Path(__file__).with_name("network_checkpoints"))
    frames = np.sin(np.arange(120, dtype=np.float32) ** 2).reshape(60, 2)
    windows = FrameWindows(Ragged.of([frames]), (frames[:, 0] > 0).astype(int), np.zeros(1, int))
    # A dropout mask that is still to be drawn would depend on torch's build, so only the later checkpoint is exact.
    module = FrameClassifier(Mlp(2, 2, 0, [4], activation="sigmoid", dropout=0.2), Optimisation(0.1))
    errors = {}
    settings = fitting(4, report=lambda _, values: errors.update(values))
    checkpoint = fit(module, FrameDataModule(windows, windows, 20, 0), settings, 2, resume_point(released[stage]))
    assert "network" in checkpoint["hyper_parameters"]
    assert ("rbm1_error" in errors) == (stage == "pretraining")
    if stage == "training":
        torch.testing.assert_close(module.network.weights, released["final"], rtol=1e-3, atol=1e-4)
