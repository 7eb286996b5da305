"""The simulated device itself: it refuses and counts what CUDA would."""

import copy

import numpy as np
import pytest
import torch
from simulated_gpu.device import DEVICE, watching

HOST = torch.arange(12.0).view(4, 3) - 5
ROWS = torch.tensor([0, 2])


@pytest.mark.parametrize(
    "mistake",
    [
        lambda x: x + HOST,
        lambda x: torch.cat([x, HOST]),
        lambda x: x.index_select(0, ROWS),
        lambda x: HOST[ROWS.to(DEVICE)],
        lambda x: torch.tensor(0.0).add_(x.sum()),
        lambda x: x.numpy(),
        lambda x: np.asarray(x),
        lambda x: x.long() @ x.long().T,
        lambda x: x.normal_(generator=torch.Generator()),
    ],
)
def test_what_cuda_refuses_is_refused(mistake):
    with pytest.raises((RuntimeError, TypeError), match="device"):
        mistake(HOST.to(DEVICE))


@pytest.mark.parametrize(
    ("work", "waits"),
    [
        (lambda x: (x @ x.T).softmax(1) + torch.tensor(1.0), 0),
        (lambda x: x[torch.arange(2, device=x.device)], 0),
        (lambda x: x + HOST.to(x.device, non_blocking=True), 0),
        (lambda x: x + HOST.to(x.device), 1),
        (lambda x: x.new_tensor(3), 1),
        (lambda x: x[ROWS], 1),
        (lambda x: x[x > 0], 1),
        (lambda x: x + x.sum().item(), 1),
        (lambda x: x.unique(), 1),
        (lambda x: torch.linalg.inv(x.T @ x + torch.eye(3, device=x.device)), 1),
        (lambda x: torch.fft.rfft(x).imag, 0),
    ],
)
def test_results_are_the_cpus_and_waits_are_counted(work, waits):
    frames = HOST.to(DEVICE)
    with watching() as usage:
        result = work(frames)
    assert usage.synchronisations == waits, usage.waits
    assert result.device == DEVICE
    torch.testing.assert_close(result.cpu(), work(HOST))


def test_a_network_trains_as_on_the_cpu():
    on_host = torch.nn.Sequential(torch.nn.Linear(3, 2), torch.nn.BatchNorm1d(2))
    on_device = copy.deepcopy(on_host).to(DEVICE)
    for network, frames in ((on_host, HOST), (on_device, HOST.to(DEVICE))):
        network(frames).pow(3).sum().backward()
        torch.optim.SGD(network.parameters(), 0.1).step()
    torch.testing.assert_close(on_device.cpu().state_dict(), on_host.state_dict())


def test_autocast_follows_cudas_policy():
    frames = HOST.to(DEVICE)
    with torch.autocast(DEVICE.type, torch.float16):
        product = frames @ frames.T
        assert (product.dtype, product.log_softmax(1).dtype) == (torch.float16, torch.float32)


def test_the_peak_counts_each_storage_while_it_lives():
    with watching() as usage:
        for _ in range(3):
            torch.zeros(1000, device=DEVICE).view(10, 100).exp()
    assert usage.peak_bytes == 2 * 4000
