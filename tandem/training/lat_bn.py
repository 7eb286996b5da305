"""LAT-BN (Liu 2014): full-batch retraining of a bottleneck extractor on lattices. Equation numbers are the paper's."""

import copy
import math
import os
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tandem.data.ragged import Ragged
from tandem.distributed.statistics import Statistics, total
from tandem.formats.archive import persistent
from tandem.models import mixtures
from tandem.models.ebw import moment_gradient
from tandem.models.gmm import Gmm, GmmStatistics
from tandem.nets.base import NetworkOutput
from tandem.nets.mlp import Mlp
from tandem.training.criteria import LatticeSet, Outcome, SequenceStatistics, Weighed
from tandem.transforms.linear import Scatter

FIRST_SHARE = 0.15  # of the criterion's shortfall: what the first step would gain if the criterion were linear
LONGEST_MOVE = 0.3  # of a layer's outputs in one step, as a root mean square; the bottleneck's in standard deviations
SCATTER_STRIDE = 8  # frames
RIDGE = 0.01  # of the mean variance of a layer's inputs


@persistent
@dataclass(frozen=True)
class Point:
    """The extractor and its GMM, and what the step that led here expected."""

    network: Mlp
    model: Gmm
    share: float = FIRST_SHARE
    previous: float = 0.0
    """The criterion before that step."""
    predicted: float = 0.0


@dataclass
class LayerGradient(Statistics):
    weight: Tensor
    bias: Tensor
    inputs: Scatter


@dataclass
class Gradient(Statistics):
    layers: dict[int, LayerGradient]

    def __iadd__(self, other: "Gradient") -> "Gradient":
        return Gradient({index: total([own, other.layers[index]]) for index, own in self.layers.items()})


class Outputs(Sequence[Tensor]):
    """Each utterance's bottleneck features, computed on first access and then read from a temporary file."""

    def __init__(self, network: Mlp, inputs: Ragged) -> None:
        self.network = network
        self.inputs = inputs
        self.known = np.zeros(len(inputs), bool)
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, index: Any) -> Any:
        inputs = self.inputs.tensors[index]
        device = self.network.mean.device
        width = self.network.bottleneck or 0
        offset = 4 * width * int(self.inputs.offsets[index])
        size = 4 * width * len(inputs)
        if self.known[index]:
            frames = np.frombuffer(os.pread(self.file.fileno(), size, offset), np.float32)
            return torch.tensor(frames.reshape(-1, width), device=device)
        outputs = NetworkOutput(self.network, "bottleneck")(inputs.to(device))
        self.known[index] = os.pwrite(self.file.fileno(), outputs.cpu().numpy().tobytes(), offset) == size
        return outputs


@dataclass
class LatBn:
    """Moves the bottleneck layer or, with ``all_layers``, every layer up to it.

    Without ``indirect``, the GMM stays fixed: there is no indirect gradient and no third pass.
    """

    train: LatticeSet
    train_inputs: Ragged
    dev: LatticeSet
    dev_inputs: Ragged
    device: torch.device
    indirect: bool = True
    all_layers: bool = False
    _outputs: Outputs | None = field(default=None, repr=False)

    def outputs(self, network: Mlp) -> Outputs:
        if self._outputs is None or self._outputs.network is not network:
            self._outputs = Outputs(network.to(self.device), self.train_inputs)
        return self._outputs

    def measure(self, point: Point) -> tuple[SequenceStatistics, Outcome]:
        """The first pass."""
        model = point.model.to(self.device)
        frames = self.outputs(point.network)
        return self.train.accumulate(model, frames), self.dev.measure(model, Outputs(point.network, self.dev_inputs))

    def step(self, point: Point, statistics: SequenceStatistics) -> Point:
        """Equation 4, along the gradient whitened by each layer's inputs.

        The step is as long as would win a share of the shortfall if the criterion were linear. That share grows
        while the steps win what they predict, and shrinks when they do not.
        """
        outcome = statistics.outcome
        share = point.share
        if point.predicted:
            ratio = (outcome.criterion - point.previous) / point.predicted
            share *= 1.5 if ratio > 0.7 else 1 if ratio > 0.4 else 0.6 if ratio > 0 else 0.3
        layers = self.gradient(point, statistics).layers
        network = copy.deepcopy(point.network)
        predicted = 0.0
        for index, gradient in layers.items():
            layer = network.extractor[index]
            spread = _within_states(point.model) if layer is network.narrow else None
            predicted += _move(layer, gradient, spread, share * outcome.shortfall / len(layers))
        moved = Point(network, point.model, share, outcome.criterion, predicted)
        return self.reestimated(point, moved) if self.indirect else moved

    def gradient(self, point: Point, statistics: SequenceStatistics) -> Gradient:
        """The second pass: equation 5, by backpropagation."""
        model = point.model
        frames = self.outputs(point.network)
        network = copy.deepcopy(point.network)
        linear = [index for index, layer in enumerate(network.extractor) if isinstance(layer, nn.Linear)]
        moving = linear if self.all_layers else linear[-1:]
        parameters = [p.requires_grad_() for index in moving for p in network.extractor[index].parameters()]
        difference = statistics.numerator - statistics.denominator
        indirect = moment_gradient(model, difference, statistics.aligned).float() if self.indirect else None

        def run(batch: Sequence[int]) -> Gradient:
            sums = [torch.zeros_like(parameter, dtype=torch.float64) for parameter in parameters]
            samples: dict[int, list[Tensor]] = {index: [] for index in moving}
            for index, (_, pairs) in zip(batch, self.train.weigh(model, frames, batch)):
                hidden = network.standardise(network.windows(self.train_inputs.tensors[index].to(self.device)))
                for position, layer in enumerate(network.extractor):
                    if position in samples:
                        samples[position].append(hidden.detach()[::SCATTER_STRIDE].clone())
                    hidden = layer(hidden)
                by_frame = frame_gradient(model, pairs, indirect) / self.train.criterion.lm_weight
                for out, part in zip(sums, torch.autograd.grad(hidden, parameters, by_frame)):
                    out += part
            parts = zip(moving, sums[::2], sums[1::2])
            return Gradient({i: LayerGradient(w, b, Scatter.of(torch.cat(samples[i]))) for i, w, b in parts})

        return self.train.total(run, "bottleneck gradient")

    def reestimated(self, old: Point, new: Point) -> Point:
        """The third pass: ``new`` with the ML model of its features, under the Gaussians' posteriors in ``old``."""
        before = self.outputs(old.network)
        after = self.outputs(new.network)
        model = old.model.to(self.device)

        def run(batch: Sequence[int]) -> GmmStatistics:
            lattices = [self.train.lattices[index] for index in batch]
            states = torch.from_numpy(np.concatenate([own.cells[own.reference, 1] for own in lattices])).long()
            frames = [model.expand(torch.cat([outputs[index] for index in batch])) for outputs in (before, after)]
            shares = model.shares(frames[0], states.to(self.device))
            moments = torch.zeros_like(model.natural, dtype=torch.float64)
            mixtures.add_rows(moments, shares.components, frames[1], shares.rows, shares.posteriors)
            return GmmStatistics(moments.new_tensor(len(states)), shares.log_likelihoods.double().sum(), moments)

        updated = copy.deepcopy(model)
        updated.update(self.train.total(run, "re-estimate"))
        return replace(new, model=updated)


def frame_gradient(model: Gmm, pairs: Weighed, indirect: Tensor | None) -> Tensor:
    """Equation 6 for each frame, ``[T, D]``, before the acoustic scale. Both parts are linear in ``(1, x, x^2)``."""
    pull = mixtures.add_rows(
        torch.zeros_like(pairs.expanded), pairs.frames, model.natural, pairs.gaussians, pairs.weights
    )
    if indirect is not None:
        own = pairs.aligned > 0
        mixtures.add_rows(pull, pairs.frames[own], indirect, pairs.gaussians[own], pairs.aligned[own])
    linear, square = pull[:, 1:].chunk(2, dim=1)
    gradient = linear + 2 * square * pairs.expanded[:, 1 : 1 + linear.shape[1]]
    return gradient if model.rotation is None else gradient @ model.rotation


def _within_states(model: Gmm) -> Tensor:
    """The Gaussians' mean covariance ``[D, D]``, in the space of the features."""
    covariance = torch.diag(model.weights.double() @ model.variances.double() / len(model.sizes))
    if model.rotation is None:
        return covariance
    inverse = model.rotation.double().inverse()
    return inverse @ covariance @ inverse.T


def _move(layer: Any, gradient: LayerGradient, spread: Tensor | None, wanted: float) -> float:
    """Change ``layer`` by what should gain ``wanted``, or less if that is too far. Returns the predicted gain."""
    mean = gradient.inputs.mean
    covariance = gradient.inputs.covariance
    covariance.diagonal().add_(RIDGE * covariance.diagonal().mean() + 1e-12)
    weight = torch.linalg.solve(covariance, (gradient.weight - gradient.bias.outer(mean)).T).T
    bias = gradient.bias
    if spread is not None:
        weight = spread @ weight
        bias = spread @ bias
    bias = bias - weight @ mean
    # The gain of a unit step is also the mean square by which it moves the outputs, summed over them.
    gain = float((weight * gradient.weight).sum() + bias @ gradient.bias)
    size = min(wanted / gain, LONGEST_MOVE * math.sqrt(len(bias) / gain)) if gain > 0 else 0.0
    layer.weight += (size * weight).float()
    layer.bias += (size * bias).float()
    return size * gain
