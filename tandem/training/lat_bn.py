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
from tandem.nets.base import NetworkOutput
from tandem.nets.mlp import Mlp
from tandem.runtime.transfers import upload
from tandem.search.phone_lattice import PhoneLattice
from tandem.training.criteria import LatticeSet, Outcome, SequenceStatistics, Weighed
from tandem.training.divergence import require_no_nan
from tandem.transforms.linear import Scatter

FIRST_SHARE = 0.15  # of the criterion's shortfall: what the first step would gain if the criterion were linear
LONGEST_MOVE = 0.3  # of a layer's outputs in one step, as a root mean square; the bottleneck's in standard deviations
SCATTER_STRIDE = 8  # the covariance of a layer's inputs is estimated from one frame in this many
RIDGE = 0.01  # of the mean variance of a layer's inputs
RIDGE_FLOOR = 1e-12  # keeps the covariance invertible even if the inputs are constant
FLOAT32_BYTES = 4

# If a step won more than this fraction of its predicted gain, the next one's target is multiplied by this factor.
TRUST_REGION_FACTORS = ((0.7, 1.5), (0.4, 1.0), (0.0, 0.6))
FACTOR_WITHOUT_GAIN = 0.3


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
        inputs = self.inputs.tensors[index]
        device = self.network.mean.device
        width = self.network.bottleneck or 0
        offset = FLOAT32_BYTES * width * int(self.inputs.offsets[index])
        size = FLOAT32_BYTES * width * len(inputs)
        if self.known[index]:
            with self.file_lock:
                self.file.seek(offset)
                content = self.file.read(size)
            return torch.tensor(np.frombuffer(content, np.float32).reshape(-1, width), device=device)
        outputs = NetworkOutput(self.network, "bottleneck")(upload(inputs, device))
        content = outputs.cpu().numpy().tobytes()
        with self.file_lock:
            self.file.seek(offset)
            self.file.write(content)
        self.known[index] = True
        return outputs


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
    _outputs: Outputs | None = field(default=None, repr=False)

    def outputs(self, network: Mlp) -> Outputs:
        """The training features under ``network``. Those of the latest network are kept between passes."""
        if self._outputs is None or self._outputs.network is not network:
            self._outputs = Outputs(network.to(self.device), self.train_inputs)
        return self._outputs

    def measure(self, point: Point) -> tuple[SequenceStatistics, Outcome]:
        """The first pass: the statistics of the training lattices, and the outcome on dev."""
        model = point.model.to(self.device)
        frames = self.outputs(point.network)
        return self.train.accumulate(model, frames), self.dev.measure(model, Outputs(point.network, self.dev_inputs))

    def step(self, point: Point, statistics: SequenceStatistics) -> Point:
        """Move the extractor along its whitened gradient (equation 4), and re-estimate the GMM if it follows.

        There is no learning rate. The step is as long as would win a fraction of the shortfall if the criterion were
        linear. That fraction grows while the steps win what they predict, and shrinks when they do not.

        Args:
            point: Where the step starts. It is left as it is.
            statistics: What ``measure`` found at ``point``.
        """
        outcome = statistics.outcome
        target_fraction = point.share
        if point.predicted:
            actual_gain = outcome.criterion - point.previous
            target_fraction *= trust_region_factor(actual_gain, point.predicted)
        gradient = self.gradient(point, statistics)
        network, predicted_gain = _moved_network(point, gradient, target_fraction * outcome.shortfall)
        moved = Point(network, point.model, share=target_fraction, previous=outcome.criterion, predicted=predicted_gain)
        require_no_nan(network, "after a step of LAT-BN")
        return self.reestimated(point, moved) if self.indirect else moved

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
        difference = statistics.numerator - statistics.denominator
        indirect = moment_gradient(model, difference, statistics.aligned).float() if self.indirect else None

        def accumulate(batch: Sequence[int]) -> Gradient:
            sums = [torch.zeros_like(parameter, dtype=torch.float64) for parameter in parameters]
            layer_inputs: dict[int, list[Tensor]] = {index: [] for index in moving}
            for utterance, (_, pairs) in zip(batch, self.train.weigh(model, frames, batch)):
                inputs = self.train_inputs.tensors_on(self.device)[utterance]
                features = _extract(network, inputs, layer_inputs)
                by_frame = frame_gradient(model, pairs, indirect) / self.train.criterion.lm_weight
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

        def accumulate(batch: Sequence[int]) -> GmmStatistics:
            states = _reference_states([self.train.lattices[index] for index in batch])
            old_frames = torch.cat([old_features[index] for index in batch])
            new_frames = torch.cat([new_features[index] for index in batch])
            return _single_pass_statistics(model, old_frames, new_frames, upload(states, self.device))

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
    return FACTOR_WITHOUT_GAIN


def frame_gradient(model: Gmm, pairs: Weighed, indirect: Tensor | None) -> Tensor:
    """The criterion's gradient by each frame of an utterance, ``[T, D]``, before the acoustic scale (equation 6).

    The direct and the indirect part are both linear in ``(1, x, x^2)``, so their coefficients are summed first.

    Args:
        model: The GMM that scores the frames.
        pairs: The utterance under ``model``.
        indirect: The gradient by each Gaussian's ML moments, ``[G, 1 + 2 D]``; None for the direct part alone.
    """
    coefficients = torch.zeros_like(pairs.expanded)
    mixtures.add_rows(coefficients, pairs.frames, model.natural, pairs.gaussians, pairs.weights)
    if indirect is not None:
        aligned = pairs.aligned > 0
        posteriors = pairs.aligned[aligned]
        mixtures.add_rows(coefficients, pairs.frames[aligned], indirect, pairs.gaussians[aligned], posteriors)
    linear, square = coefficients[:, 1:].chunk(2, dim=1)
    rotated_frames = pairs.expanded[:, 1 : 1 + linear.shape[1]]
    gradient = linear + 2 * square * rotated_frames
    return gradient if model.rotation is None else gradient @ model.rotation


def _extract(network: Mlp, inputs: Tensor, layer_inputs: dict[int, list[Tensor]]) -> Tensor:
    """The features ``[T, D]`` of ``inputs``. Each layer in ``layer_inputs`` appends a sample of its inputs there."""
    hidden = network.standardise(network.windows(inputs))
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


def _reference_states(lattices: Sequence[PhoneLattice]) -> Tensor:
    """The tied states ``[N]`` of the transcripts' alignments, end to end."""
    return torch.from_numpy(np.concatenate([lattice.cells[lattice.reference, 1] for lattice in lattices])).long()


def _single_pass_statistics(model: Gmm, old_frames: Tensor, new_frames: Tensor, states: Tensor) -> GmmStatistics:
    """The moments of ``new_frames`` ``[N, D]``, under the posteriors of ``old_frames`` within ``states`` ``[N]``."""
    mixture = model.shares(model.expand(old_frames), states)
    moments = torch.zeros_like(model.natural, dtype=torch.float64)
    mixtures.add_rows(moments, mixture.components, model.expand(new_frames), mixture.rows, mixture.posteriors)
    return GmmStatistics(moments.new_tensor(len(states)), mixture.log_likelihoods.double().sum(), moments)
