"""GMM scoring and network training as shares of the rate of plain matrix products, on one thread and on all.

    python scripts/rates.py

The sizes are LibriSpeech's defaults and the frames are random. The plain products have the shapes of the real ones:
for the network, each layer's forward product and its two backward ones, in the precision that training uses.
"""

import time

import numpy as np
import pytorch_lightning as pl
import torch

from tandem.allocator import keep_freed_memory
from tandem.cli.config import compose_job
from tandem.data.datamodule import FrameDataModule, FrameWindows
from tandem.data.ragged import Ragged
from tandem.models.gmm import Gmm
from tandem.nets.classifier import FrameClassifier
from tandem.nets.mlp import Mlp
from tandem.parallel import thread_map
from tandem.training.lightning import Resumable, run_lightning
from tandem.training.progress import Progress

STATES, GAUSSIANS, DIM, CEPSTRA, FRAMES, BATCHES = 2000, 15000, 40, 13, 1000, 40


def best_of(function, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def scoring():
    """The seconds of ours and of the products, and their frames."""
    sizes = torch.full((STATES,), GAUSSIANS // STATES) + (torch.arange(STATES) < GAUSSIANS % STATES)
    model = Gmm(sizes, torch.rand(GAUSSIANS), torch.randn(GAUSSIANS, DIM), 0.5 + torch.rand(GAUSSIANS, DIM))
    utterances, out = torch.randn(8, FRAMES, DIM).unbind(), torch.empty(FRAMES, GAUSSIANS)
    expanded = list(map(model.expand, utterances))
    plain = best_of(lambda: [torch.mm(own, model.natural.T, out=out) for own in expanded])
    return best_of(lambda: list(thread_map(model.score, utterances, ""))), plain, 8 * FRAMES


class Clock(pl.Callback):
    """The time of each epoch's batches, with their loading."""

    def __init__(self):
        self.times = []

    def on_train_epoch_start(self, *_):
        self.started = time.perf_counter()

    def on_validation_start(self, *_):
        self.times.append(time.perf_counter() - self.started)

    def snapshot(self):
        return None


def training():
    job = compose_job("data=librispeech", "data.root=.")
    net, precision, random = job.net, job.trainer.resolved_precision(), np.random.default_rng(0)
    frames = Ragged.of([random.normal(size=(net.batch_size, CEPSTRA)).astype(np.float32) for _ in range(BATCHES)])
    targets, window = random.integers(STATES, size=len(frames.rows)), np.arange(-net.context, net.context + 1)
    few = np.where(np.arange(len(targets)) < 100, targets, -1)
    data = FrameDataModule(*(FrameWindows(frames, own, window) for own in (targets, few)), net.batch_size, 0)
    network = Mlp(CEPSTRA, STATES, net.context, net.hidden, net.bottleneck, net.after, net.activation, net.batch_norm)
    module, clock = (
        FrameClassifier(network, net.learning_rate, net.weight_decay, offset_noise=net.offset_noise),
        Clock(),
    )
    run_lightning(module, data, 5, torch.device("cpu"), precision, Resumable(Progress(), 0, None, [clock]))
    dtype = torch.bfloat16 if precision == "bf16-mixed" else torch.float32
    shapes = [layer.weight.shape for layer in network.modules() if isinstance(layer, torch.nn.Linear)]
    layers = [
        [torch.randn(own).to(dtype) for own in (shape, *((net.batch_size, n) for n in shape))] for shape in shapes
    ]

    def products():
        for depth, (weight, gradient, inputs) in enumerate(layers):
            _ = inputs @ weight.T, gradient.T @ inputs, depth and gradient @ weight

    return min(clock.times), best_of(lambda: [products() for _ in range(BATCHES)]), len(targets)


def main():
    keep_freed_memory()
    print("| | Threads | Frames a second | Share of the plain products' rate |\n|---|---:|---:|---:|")
    most = torch.get_num_threads()
    for name, function in (("GMM scoring", scoring), ("Network training", training)):
        for threads in dict.fromkeys((1, most)):
            torch.set_num_threads(threads)
            ours, plain, frames = function()
            print(f"| {name} | {threads} | {frames / ours:,.0f} | {plain / ours:.0%} |")


if __name__ == "__main__":
    main()
