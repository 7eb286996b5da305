"""Extended Baum-Welch for the SGMM, PLDA and tied PLDA. docs/sequence-training.md has the updates.

As in Kaldi's SGMM, each group of parameters takes one Newton step from the same statistics. Its gradient is that of
the numerator less the denominator, and its curvature that of the two together. Sizes are named as in ``subspace``.
"""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from tandem.models.ebw import updated_weights
from tandem.models.plda import Plda
from tandem.models.plda_factors import NOISE_STEPS, Factors
from tandem.models.sgmm import Sgmm, newton_steps
from tandem.models.shared_vectors import SharedVectors, outer
from tandem.models.subspace_cells import SubspaceMoments
from tandem.models.tied_plda import TiedPlda
from tandem.models.vector_table import VectorTable

SHARED_SMOOTHING = 10.0  # times the vectors' tau: that of a component's loadings and covariance, as in Kaldi
RIDGE = 0.01  # of a curvature's mean eigenvalue: bounds the step along axes that hardly move a mean
MOST_VARIANCE_CHANGE = 2.0  # the factor by which one update may widen or narrow a covariance along any axis
TINY_COUNT = 1e-6  # frames: a parameter with no statistics would otherwise divide by zero


class ComponentGradients(NamedTuple):
    """The gradients by what the states share, less the precision ``P``, which cancels in a Newton step."""

    maps: Tensor  # [M, d, c]: P times this is the gradient by the maps from a vector to the components' means
    covariances: Tensor  # [M, d, d]: P this P / 2 is the gradient by the covariances
    vector_scatter: Tensor  # [M, q + 1, q + 1], of (z, 1), in the numerator and the denominator together


@dataclass(frozen=True)
class SubspaceUpdate:
    """One discriminative update of a subspace model.

    Args:
        moments: The statistics of the lattices under the model.
        smoothing: Tau: the frames that hold each vector at its present value.
        damping: E. A step is that of ML on E times the mean of the numerator's and the denominator's counts.
        shared: Whether the components' loadings and covariances move too, or only the states' vectors and weights.
    """

    moments: SubspaceMoments
    smoothing: float
    damping: float
    shared: bool = True

    def __call__(self, model: Sgmm | Plda | TiedPlda) -> Sgmm | Plda | TiedPlda:
        """The updated model. The given one is left as it is."""
        if isinstance(model, Plda):
            return self._plda(model)
        if isinstance(model, TiedPlda):
            return self._tied_plda(model)
        return self._sgmm(model)

    @property
    def difference(self) -> Tensor:
        """The numerator's occupancies less the denominator's, ``[J, M]``."""
        return self.moments.counts[0] - self.moments.counts[1]

    @property
    def both(self) -> Tensor:
        """Their sum, ``[J, M]``."""
        return self.moments.counts.sum(0)

    def vector_gradient(self, model: Sgmm | Plda | TiedPlda) -> Tensor:
        """The criterion's gradient by ``model.vectors``, before the acoustic scale."""
        table = model.vector_table()
        gradient = self.moments.projected.clone()
        vectors = table.vectors.double()
        for index, counts, curvature in zip(table.lookup.T, self.difference.T, _curvature(model)):
            gradient.index_add_(0, index, -counts[:, None] * (vectors[index] @ curvature))
        if isinstance(model, Sgmm):  # its vectors also give the components' weights, softmax(W v)
            expected = self.difference.sum(1, keepdim=True) * (model.vectors @ model.weight_maps.T).softmax(1)
            gradient += (self.difference - expected) @ model.weight_maps
        return gradient[: len(model.vectors)]  # the vector of PLDA's floors stays at zero

    def component_gradients(self, table: VectorTable, maps: Tensor, covariances: Tensor) -> ComponentGradients:
        """The criterion's gradients by the components' parameters, before the acoustic scale.

        Args:
            table: The vectors under which the statistics were gathered.
            maps: From a vector to each component's mean, ``[M, d, c]``. ``c`` is ``q``, or ``q + 1`` with an offset.
            covariances: Those of the components, ``[M, d, d]``.
        """
        _, dim, columns = maps.shape
        extended = pad(table.vectors.double(), (0, 1), value=1)
        by_component = []
        for index, counts in zip(table.lookup.T, self.moments.counts.permute(2, 0, 1)):
            vectors = extended[index]
            by_component.append((counts[:, None] * vectors.T) @ vectors)
        numerator, denominator = torch.stack(by_component, dim=1)
        difference = numerator - denominator
        second_moments = difference[:, :columns, :columns]
        cross = self.moments.products[..., :columns]
        scatter = self.moments.products[..., -dim:]
        residual_scatter = scatter - maps @ cross.mT - cross @ maps.mT + maps @ second_moments @ maps.mT
        return ComponentGradients(
            maps=cross - maps @ second_moments,
            covariances=residual_scatter - difference[:, -1:, -1:] * covariances,
            vector_scatter=numerator + denominator,
        )

    def _held(self, counts: Tensor, smoothing: float) -> Tensor:
        """The frames that a gradient is divided by, for a parameter whose two occupancies add up to ``counts``."""
        return self.damping * counts / 2 + smoothing + TINY_COUNT

    def _plda(self, model: Plda) -> Plda:
        table = model.vector_table()
        curvature = _curvature(model)
        gradient = self.vector_gradient(model)
        pair_counts = torch.bincount(model.component, minlength=len(curvature)).tolist()
        inverses = torch.linalg.inv(_with_ridge(curvature))
        steps = torch.cat([part @ inverse for part, inverse in zip(gradient.split(pair_counts), inverses)])
        numerator, denominator = self.moments.counts[:, table.offsets[model.state], model.component]
        pair_mass = 1 - len(curvature) * model.floors.double()[model.state]
        weights = updated_weights(model.weights / pair_mass, model.state, len(model.floors), numerator, denominator)
        return Plda(
            selector=model.selector,
            factors=self._factors(model.factors, table),
            component=model.component,
            state=model.state,
            vectors=model.vectors + steps / self._held(numerator + denominator, self.smoothing)[:, None],
            weights=pair_mass * weights,
            floors=model.floors,
            min_frames=model.min_frames,
            relevance=model.relevance,
            floor_scale=model.floor_scale,
        )

    def _tied_plda(self, model: TiedPlda) -> TiedPlda:
        return TiedPlda(
            selector=model.selector,
            factors=self._factors(model.factors, model.vector_table()),
            sizes=model.sizes,
            vectors=self._substate_vectors(model, _curvature(model)),
            shares=self._shares(model),
            weights=model.weights,
            relevance=model.relevance,
        )

    def _sgmm(self, model: Sgmm) -> Sgmm:
        curvature = _curvature(model)
        weight_curvature = outer(model.weight_maps - model.weight_maps.mean(0)).view_as(curvature)
        mean_maps = model.mean_maps
        covariances = model.covariances
        if self.shared:
            mean_maps, covariances = self._components(model.vector_table(), mean_maps, covariances)
        return Sgmm(
            selector=model.selector,
            sizes=model.sizes,
            vectors=self._substate_vectors(model, curvature + weight_curvature),
            shares=self._shares(model),
            mean_maps=mean_maps,
            weight_maps=model.weight_maps,
            covariances=covariances,
        )

    def _substate_vectors(self, model: Sgmm | TiedPlda, curvature: Tensor) -> Tensor:
        """The sub-states' new vectors. ``curvature`` ``[M, q, q]`` is that of one frame in each component."""
        component_counts = self.both.sum(0) + TINY_COUNT
        counts = self._held(self.both, 0) + self.smoothing * component_counts / component_counts.sum()
        damped = (counts @ _with_ridge(curvature).flatten(1)).unflatten(1, curvature.shape[1:])
        return model.vectors + newton_steps(damped, self.vector_gradient(model))

    def _shares(self, model: SharedVectors) -> Tensor:
        """The new weights ``[J]`` of the sub-states."""
        state_of = torch.repeat_interleave(model.sizes, output_size=len(model.shares))
        numerator, denominator = self.moments.counts.sum(2)
        return updated_weights(model.shares, state_of, len(model.sizes), numerator, denominator)

    def _factors(self, factors: Factors, table: VectorTable) -> Factors:
        """New G and b, and the U and Lambda that fit the new covariances."""
        if not self.shared:
            return factors
        maps = torch.cat([factors.between, factors.centres[..., None]], dim=2)
        covariances = factors.within @ factors.within.mT + torch.diag_embed(factors.noise)
        maps, covariances = self._components(table, maps, covariances)
        updated = copy.deepcopy(factors)
        updated.between = maps[..., :-1].contiguous()
        updated.centres = maps[..., -1].contiguous()
        for _ in range(NOISE_STEPS):
            updated.update_within(covariances, floor=factors.noise.amin(0))
        return updated

    def _components(self, table: VectorTable, maps: Tensor, covariances: Tensor) -> tuple[Tensor, Tensor]:
        """The new maps and covariances, from the arguments of ``component_gradients``."""
        gradients = self.component_gradients(table, maps, covariances)
        columns = maps.shape[2]
        counts = gradients.vector_scatter[:, -1:, -1:] + TINY_COUNT
        held = self._held(counts, SHARED_SMOOTHING * self.smoothing)
        # The curvature of one frame, drawn towards the mean of all components so that a rare one has full rank.
        scatter = gradients.vector_scatter[:, :columns, :columns]
        curvature = (scatter + columns * scatter.sum(0) / counts.sum()) / (counts + columns)
        new_maps = maps + newton_steps(held * curvature, gradients.maps)
        return new_maps, _moved_within_bounds(covariances, gradients.covariances / held)


def _curvature(model: Sgmm | Plda | TiedPlda) -> Tensor:
    """``G' P G`` of each component, ``[M, q, q]``: the curvature in a vector of one frame's log-density."""
    if isinstance(model, Sgmm):
        return model.mean_maps.mT @ torch.linalg.solve(model.covariances, model.mean_maps)
    return model.factors.woodbury().curvature


def _with_ridge(curvature: Tensor) -> Tensor:
    """``curvature`` ``[M, q, q]`` with ``RIDGE`` added to its eigenvalues."""
    diagonal = curvature.diagonal(dim1=1, dim2=2)
    return curvature + torch.diag_embed((RIDGE * diagonal.mean() + TINY_COUNT).expand_as(diagonal))


def _moved_within_bounds(covariances: Tensor, steps: Tensor) -> Tensor:
    """``covariances + steps``, both ``[M, d, d]``, but changed along no axis by more than ``MOST_VARIANCE_CHANGE``."""
    lower = torch.linalg.cholesky(covariances)
    half_whitened = torch.linalg.solve_triangular(lower, steps, upper=False)
    changes, axes = torch.linalg.eigh(torch.linalg.solve_triangular(lower, half_whitened.mT, upper=False))
    factors = (1 + changes).clamp(1 / MOST_VARIANCE_CHANGE, MOST_VARIANCE_CHANGE)
    root = lower @ axes * factors.sqrt()[:, None]
    return root @ root.mT
