"""LAT-BN (Liu 2014): full-batch retraining of a bottleneck extractor on lattices. Equation numbers are the paper's.

As in fMPE, the features climb the sequence criterion and the GMM follows them by maximum likelihood. An iteration
makes three passes over the training data::

    1. measure       the criterion, and its numerator, denominator and ML statistics
    2. gradient      by the extractor's weights, which ``step`` then moves
    3. reestimated   the GMM of the new features, by single-pass retraining
"""

import copy
import math
import tempfile
import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tandem.distributed.statistics import Statistics
from tandem.formats.archive import persistent
from tandem.frames.ragged import Ragged
from tandem.models import mixtures
from tandem.models.ebw import moment_gradient
from tandem.models.gmm import Gmm, GmmStatistics
from tandem.models.gmm_cells import GmmCells
from tandem.nets.base import NetworkOutput
from tandem.nets.mlp import Mlp
from tandem.runtime.device_memory import DEVICE_MEMORY
from tandem.runtime.transfers import download, upload
from tandem.training.criteria import LatticeSet, Outcome, SequenceStatistics, reference_cells
from tandem.training.divergence import require_no_nan
from tandem.transforms.linear import Scatter

FIRST_SHARE = 0.15  # of the criterion's shortfall: what the first step would gain if the criterion were linear
LONGEST_MOVE = 0.3  # of a layer's outputs in one step, as a root mean square; the bottleneck's in standard deviations
SCATTER_STRIDE = 8  # the covariance of a layer's inputs is estimated from one frame in this many
RIDGE = 0.01  # of the mean variance of a layer's inputs
RIDGE_FLOOR = 1e-12  # keeps the covariance invertible even if the inputs are constant
FLOAT32_BYTES = 4
OUTPUT_BLOCK = 16  # utterances whose features are computed together, so that a GPU is waited for once

# If a step won more than this fraction of its predicted gain, the next one's target is multiplied by this factor.
TRUST_REGION_FACTORS = ((0.7, 1.5), (0.4, 1.0))
FACTOR_AFTER_POOR_GAIN = 0.6
BACKTRACKING_FACTOR = 0.3  # on a step that has lost
MOST_TRIALS = 3  # of one step


@persistent
@dataclass(frozen=True)
class Point:
    """The extractor and its GMM, and what the step that led here expected.

    Args:
        network: Its bottleneck gives the features. In a step's stored result it may be a ``Net`` of any kind.
        model: The GMM of those features.
        share: The fraction of the criterion's shortfall that the step aimed to gain.
        previous: The criterion before the step, summed over the training data.
        predicted: The step's gain if the criterion were linear; 0 before the first step.
    """

    network: Mlp
    model: Gmm
    share: float = FIRST_SHARE
    previous: float = 0.0
    predicted: float = 0.0


@dataclass
class LayerGradient(Statistics):
    """The criterion's gradient for one linear layer, and the scatter of the layer's inputs, which whitens it."""

    weight: Tensor  # [outputs, inputs]
    bias: Tensor  # [outputs]
    inputs: Scatter


@dataclass
class Gradient(Statistics):
    """The gradient of each layer that moves, by its index in ``Mlp.extractor``."""

    layers: dict[int, LayerGradient]


class Outputs(Sequence[Tensor]):
    """Each utterance's bottleneck features, computed on first access and then read from a temporary file."""

    def __init__(self, network: Mlp, inputs: Ragged) -> None:
        self.network = network
        self.inputs = inputs
        self.known = np.zeros(len(inputs), bool)
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        self.file_lock = threading.Lock()  # the threads of a pass share the file's position
        weakref.finalize(self, self.file.close)

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, index: Any) -> Any:
        if not self.known[index]:
            first = index - index % OUTPUT_BLOCK
            self._compute(range(len(self))[first : first + OUTPUT_BLOCK])
        outputs = np.empty((len(self.inputs[index]), self.network.bottleneck or 0), np.float32)
        with self.file_lock:
            self.file.seek(self._position(index))
            self.file.readinto(outputs)  # type: ignore[arg-type]
        return upload(outputs, self.network.mean.device)

    def _compute(self, block: range) -> None:
        extractor = NetworkOutput(self.network, "bottleneck")
        inputs = self.inputs.tensors_on(self.network.mean.device)
        outputs = torch.cat(download([extractor(inputs[index]) for index in block]))
        with self.file_lock:
            self.file.seek(self._position(block.start))
            self.file.write(outputs.numpy().tobytes())
        self.known[block.start : block.stop] = True

    def _position(self, index: int) -> int:
        """Where an utterance begins in the file, in bytes."""
        return FLOAT32_BYTES * (self.network.bottleneck or 0) * int(self.inputs.offsets[index])


@dataclass
class LatBn:
    """Retrains a bottleneck extractor: an ``Ascent`` whose point is a ``Point``.

    Args:
        train: The training lattices, with the criterion.
        train_inputs: The network's input frames ``[T, dim]`` for each training utterance.
        dev: The lattices on which the best iteration is chosen.
        dev_inputs: The network's input frames for those.
        device: Where the network and the GMM run.
        indirect: Whether the GMM follows the features. If it stays fixed, there is no indirect gradient and no
            third pass.
        all_layers: Whether every linear layer up to the bottleneck moves, or the bottleneck layer alone.
    """

    train: LatticeSet
    train_inputs: Ragged
    dev: LatticeSet
    dev_inputs: Ragged
    device: torch.device
    indirect: bool = True
    all_layers: bool = False
    _outputs: list[Outputs] = field(default_factory=list, repr=False)
    _measured: tuple[Point, SequenceStatistics] | None = field(default=None, repr=False)

    def outputs(self, network: Mlp) -> Outputs:
        """The training features under ``network``. Those of the last two networks are kept between passes."""
        found = [outputs for outputs in self._outputs if outputs.network is network]
        others = [outputs for outputs in self._outputs if outputs.network is not network]
        self._outputs = [*others[-1:], found[0] if found else Outputs(network.to(self.device), self.train_inputs)]
        return self._outputs[-1]

    def statistics(self, point: Point) -> SequenceStatistics:
        """The first pass: the statistics of the training lattices. Those of the latest point are kept."""
        if self._measured is None or self._measured[0] is not point:
            self._measured = point, self.train.accumulate(point.model.to(self.device), self.outputs(point.network))
        return self._measured[1]

    def measure(self, point: Point) -> tuple[SequenceStatistics, Outcome]:
        return self.statistics(point), self.dev.measure(point.model, Outputs(point.network, self.dev_inputs))

    def step(self, point: Point, statistics: SequenceStatistics) -> Point:
        """Move the extractor along its whitened gradient (equation 4), and re-estimate the GMM if it follows.

        There is no learning rate. The step is as long as would win a fraction of the shortfall if the criterion were
        linear. That fraction grows while the steps win what they predict, and shrinks when they do not. A step that
        lowers the criterion is undone and tried again shorter.

        Args:
            point: Where the step starts. It is left as it is, and returned if no step gains.
            statistics: What ``measure`` found at ``point``.
        """
        outcome = statistics.outcome
        share = point.share
        if point.predicted:
            share *= trust_region_factor(outcome.criterion - point.previous, point.predicted)
        gradient = self.gradient(point, statistics)
        for _ in range(MOST_TRIALS):
            network, predicted_gain = _moved_network(point, gradient, share * outcome.shortfall)
            require_no_nan(network, "after a step of LAT-BN")
            if not predicted_gain:
                break
            moved = Point(network, point.model, share=share, previous=outcome.criterion, predicted=predicted_gain)
            if self.indirect:
                moved = self.reestimated(point, moved)
            if self.statistics(moved).outcome.criterion > outcome.criterion:
                return moved
            share = BACKTRACKING_FACTOR * predicted_gain / outcome.shortfall
        return point

    def gradient(self, point: Point, statistics: SequenceStatistics) -> Gradient:
        """The second pass: backpropagate the criterion's gradient by each frame to the layers that move (equation 5).

        Args:
            point: Where the gradient is taken.
            statistics: What ``measure`` found at ``point``. They give the indirect part.
        """
        model = point.model
        frames = self.outputs(point.network)
        network = copy.deepcopy(point.network)
        linear = [index for index, layer in enumerate(network.extractor) if isinstance(layer, nn.Linear)]
        moving = linear if self.all_layers else linear[-1:]
        parameters = [p.requires_grad_() for index in moving for p in network.extractor[index].parameters()]
        scorer = GmmCells(model)
        moments = statistics.moments
        indirect = None
        if self.indirect:
            indirect = moment_gradient(model, moments.numerator - moments.denominator, moments.aligned).float()

        def accumulate(batch: Sequence[int]) -> Gradient:
            sums = [torch.zeros_like(parameter, dtype=torch.float64) for parameter in parameters]
            layer_inputs: dict[int, list[Tensor]] = {index: [] for index in moving}
            for group in self.train.groups(batch):
                _, weighed = self.train.weigh(scorer, frames, group)
                inputs = self.train_inputs.tensors_on(self.device)
                windows = torch.cat([network.windows(inputs[utterance]) for utterance in group])
                with DEVICE_MEMORY.turn(self.device):
                    by_frame = scorer.frame_gradient(weighed, indirect) / self.train.criterion.lm_weight
                    features = _extract(network, windows, layer_inputs)
                    for running_sum, part in zip(sums, torch.autograd.grad(features, parameters, by_frame)):
                        running_sum += part
            layers = {}
            for index, weight, bias in zip(moving, sums[::2], sums[1::2]):
                layers[index] = LayerGradient(weight, bias, Scatter.of(torch.cat(layer_inputs[index])))
            return Gradient(layers)

        return self.train.total(accumulate, "bottleneck gradient")

    def reestimated(self, old: Point, new: Point) -> Point:
        """The third pass: ``new`` with the ML estimate of the GMM on its features.

        This is single-pass retraining: the Gaussians' posteriors come from the old features, and the moments that
        they weight from the new.

        Args:
            old: The point before the step.
            new: The point with the moved network.
        """
        old_features = self.outputs(old.network)
        new_features = self.outputs(new.network)
        model = old.model.to(self.device)
        scorer = GmmCells(model)

        def accumulate(batch: Sequence[int]) -> GmmStatistics:
            reference = reference_cells([self.train.lattices[index] for index in batch])
            old_frames = model.expand(torch.cat([old_features[index] for index in batch]))
            new_frames = model.expand(torch.cat([new_features[index] for index in batch]))
            moments = torch.zeros_like(model.natural, dtype=torch.float64)
            with DEVICE_MEMORY.turn(self.device):
                for rows, gaussians, posteriors in scorer.posteriors(old_frames, reference):
                    mixtures.add_rows(moments, gaussians, new_frames, rows, posteriors)
            no_likelihood = moments.new_zeros(())  # the update does not read it
            return GmmStatistics(moments.new_full((), len(new_frames)), no_likelihood, moments)

        updated = copy.deepcopy(model)
        updated.update(self.train.total(accumulate, "re-estimate"))
        return replace(new, model=updated)


def trust_region_factor(actual_gain: float, predicted_gain: float) -> float:
    """By how much to scale the next step's target, given how well the last step kept to its linear prediction.

    Args:
        actual_gain: The change of the criterion over the last step.
        predicted_gain: What that would have been if the criterion were linear. It is not 0.
    """
    ratio = actual_gain / predicted_gain
    for threshold, factor in TRUST_REGION_FACTORS:
        if ratio > threshold:
            return factor
    return FACTOR_AFTER_POOR_GAIN


def _extract(network: Mlp, windows: Tensor, layer_inputs: dict[int, list[Tensor]]) -> Tensor:
    """The features ``[T, D]`` of ``windows``. Each layer in ``layer_inputs`` appends a sample of its inputs there."""
    hidden = network.standardise(windows)
    for index, layer in enumerate(network.extractor):
        if index in layer_inputs:
            layer_inputs[index].append(hidden.detach()[::SCATTER_STRIDE].clone())
        hidden = layer(hidden)
    return hidden


def _moved_network(point: Point, gradient: Gradient, target_gain: float) -> tuple[Mlp, float]:
    """A moved copy of the network, and its predicted gain. Each layer aims at an equal part of ``target_gain``."""
    network = copy.deepcopy(point.network)
    predicted_gain = 0.0
    for index, layer_gradient in gradient.layers.items():
        layer = network.extractor[index]
        output_covariance = _within_states(point.model) if layer is network.narrow else None
        predicted_gain += _move(layer, layer_gradient, output_covariance, target_gain / len(gradient.layers))
    return network, predicted_gain


def _within_states(model: Gmm) -> Tensor:
    """The Gaussians' mean covariance ``[D, D]``, in the space of the features, before any MLLT."""
    covariance = torch.diag(model.weights.double() @ model.variances.double() / len(model.sizes))
    if model.rotation is None:
        return covariance
    inverse = model.rotation.double().inverse()
    return inverse @ covariance @ inverse.T


def _move(layer: Any, gradient: LayerGradient, output_covariance: Tensor | None, target_gain: float) -> float:
    """Change ``layer`` by what should gain ``target_gain``, or less if that is too far. Returns the predicted gain."""
    weight_direction, bias_direction = _whitened_direction(gradient, output_covariance)
    # The gain of a unit step is also the mean square by which it moves the outputs, summed over them.
    unit_gain = float((weight_direction * gradient.weight).sum() + bias_direction @ gradient.bias)
    step_size = 0.0
    if unit_gain > 0:
        largest_step = LONGEST_MOVE * math.sqrt(len(bias_direction) / unit_gain)
        step_size = min(target_gain / unit_gain, largest_step)
    layer.weight += (step_size * weight_direction).float()
    layer.bias += (step_size * bias_direction).float()
    return step_size * unit_gain


def _whitened_direction(gradient: LayerGradient, output_covariance: Tensor | None) -> tuple[Tensor, Tensor]:
    """The direction of a layer's weight ``[outputs, inputs]`` and bias ``[outputs]``.

    It is that of plain gradient ascent if the layer's inputs were centred and whitened, and its outputs whitened by
    ``output_covariance`` ``[outputs, outputs]``, where that is given.
    """
    mean = gradient.inputs.mean
    covariance = gradient.inputs.covariance
    covariance.diagonal().add_(RIDGE * covariance.diagonal().mean() + RIDGE_FLOOR)
    centred_gradient = gradient.weight - gradient.bias.outer(mean)
    weight = torch.linalg.solve(covariance, centred_gradient.T).T
    bias = gradient.bias
    if output_covariance is not None:
        weight = output_covariance @ weight
        bias = output_covariance @ bias
    return weight, bias - weight @ mean
