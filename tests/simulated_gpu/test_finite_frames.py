"""Frames on a GPU are checked for NaN without a wait for each utterance."""

import pytest
import torch
from simulated_gpu.device import DEVICE, watching

from tandem import TandemError
from tandem.transforms.finite import GPU_BATCH, FiniteCheck

COUNT = GPU_BATCH + 5


@pytest.mark.parametrize("spoilt", [3, COUNT - 2])
def test_the_utterance_is_named_by_the_end_of_a_pass(spoilt):
    frames = torch.randn(COUNT, 4, 2)
    frames[spoilt, 1, 1] = torch.inf
    check = FiniteCheck("mine", [f"u{number}" for number in range(COUNT)])
    on_device = frames.to(DEVICE)
    with watching() as usage, pytest.raises(TandemError, match=f"^u{spoilt}: the feature stream 'mine'"):
        list(map(check, range(COUNT), on_device))
    assert usage.synchronisations <= 2, usage.waits
