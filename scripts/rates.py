"""GMM scoring and network training as shares of the rate of plain matrix products, on one thread and on all.

    python scripts/rates.py

The sizes are LibriSpeech's defaults and the frames are random. The plain products have the shapes of the real ones:
for the network, each layer's forward product and its two backward ones, in the precision that training uses.
"""

import time

import numpy as np
import pytorch_lightning as pl
import torch

from tandem.config.compose import compose_job
from tandem.frames.labelled import LabelledFrames
from tandem.frames.ragged import Ragged
from tandem.models.gmm import Gmm
from tandem.runtime.allocator import keep_freed_memory
from tandem.runtime.threads import thread_map
from tandem.training.datamodule import FrameDataModule
from tandem.training.lightning import Fit, run_lightning

STATES = 2000
GAUSSIANS = 15000
DIM = 40
CEPSTRA = 13
FRAMES = 1000
BATCHES = 24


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
    utterances = torch.randn(8, FRAMES, DIM).unbind()
    out = torch.empty(FRAMES, GAUSSIANS)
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


def training(system, dim):
    job = compose_job("data=librispeech", "data.root=.", f"system={system}")
    net = job.net
    precision = job.trainer.resolved_precision()
    random = np.random.default_rng(0)
    outputs = net.batch_size * getattr(net, "steps", 1)  # in a batch
    frames = Ragged.of([random.normal(size=(outputs * net.stride, dim)).astype(np.float32) for _ in range(BATCHES)])
    targets = random.integers(STATES, size=len(frames.rows) // 4).repeat(4)
    few = np.where(np.arange(len(targets)) < 100, targets, -1)
    train = net.examples(LabelledFrames(frames, targets, []), training=True)
    validation = net.examples(LabelledFrames(frames, few, []), training=False)
    data = FrameDataModule(train, validation, net.batch_size, seed=0)
    module = net.classifier(dim, STATES, targets)
    clock = Clock()
    run_lightning(module, data, Fit("rates", torch.device("cpu"), {"max_epochs": 3, "precision": precision}, [clock]))
    dtype = torch.bfloat16 if precision == "bf16-mixed" else torch.float32
    shapes = [layer.weight.shape for layer in module.modules() if isinstance(layer, torch.nn.Linear)]
    layers = [[torch.randn(own).to(dtype) for own in (shape, *((outputs, n) for n in shape))] for shape in shapes]

    def products():
        for depth, (weight, gradient, inputs) in enumerate(layers):
            _ = inputs @ weight.T, gradient.T @ inputs, depth and gradient @ weight

    return min(clock.times), best_of(lambda: [products() for _ in range(BATCHES)], 3), BATCHES * outputs


def main():
    keep_freed_memory()
    print("| | Threads | Outputs a second | Share of the plain products' rate |\n|---|---:|---:|---:|")
    most = torch.get_num_threads()
    tasks = {
        "GMM scoring": scoring,
        "MLP training": lambda: training("tandem", CEPSTRA),
        "TDNN training": lambda: training("best", 2 * DIM),
    }
    for name, function in tasks.items():
        for threads in dict.fromkeys((1, most)):
            torch.set_num_threads(threads)
            ours, plain, frames = function()
            print(f"| {name} | {threads} | {frames / ours:,.0f} | {plain / ours:.0%} |")


if __name__ == "__main__":
    main()
