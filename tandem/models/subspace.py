"""What PLDA and the SGMM share: a few hundred correlated components, whose means each state moves in a subspace.

Component ``m`` has a centre ``b``, loadings ``G`` and a covariance. Under a state vector ``z`` a frame ``y`` scores

    log N(y; b + G z, covariance) = log N(y; b, covariance) + z . G' P (y - b) - z . G' P G z / 2

with ``P`` the precision. The first term and ``G' P (y - b)`` are the frame's *evidence*, computed once for each of
a few selected components; a state then costs one short dot product. Sizes: ``M`` components, ``K`` selected,
``d`` feature and ``q`` subspace dimensions.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models import mixtures
from tandem.models.base import EmModel, EmStatistics
from tandem.models.gmm import Gmm

BLOCK = 2048  # frames
RUN = 32  # frames of one component in each matrix of a batched product
SMALL_POSTERIOR = 0.01  # smaller ones are dropped from the statistics, and the rest renormalised


@persistent
class Selector(torch.nn.Module):
    """Gaussian selection: the ``count`` best components of one diagonal mixture, in a decorrelated space."""

    def __init__(self, projection: torch.nn.Module, mixture: Gmm, count: int) -> None:
        super().__init__()
        self.projection = projection
        self.mixture = mixture
        self.count = min(count, len(mixture.weights))

    def forward(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The weighted log-densities ``[T, K]`` of the chosen components, and their numbers ``[T, K]``."""
        return (self.mixture.expand(self.projection(frames)) @ self.mixture.natural.T).topk(self.count, sorted=False)


class Evidence(NamedTuple):
    components: Tensor  # [T, K]
    base: Tensor  # [T, K], log N(y; b, covariance)
    projected: Tensor  # [T, K, q], G' P (y - b)


class Entries(NamedTuple):
    """The pairs ``E`` of a component and a vector (a state or sub-state) that have frames, sorted by component."""

    component: Tensor
    vector: Tensor
    counts: Tensor
    sums: Tensor  # [E, d]

    def by_component(self) -> Iterator[tuple[int, slice]]:
        components, sizes = self.component.unique_consecutive(return_counts=True)
        ends = sizes.cumsum(0).tolist()
        return zip(components.tolist(), map(slice, [0, *ends], ends))

    def table(self, vectors: int, components: int) -> Tensor:
        """The counts as a matrix ``[vectors, M]``."""
        return self.counts.new_zeros(vectors, components).index_put_((self.vector, self.component), self.counts)


@dataclass
class SubspaceStatistics(EmStatistics):
    """All that any update needs, so the M step can iterate without another pass over the data.

    Most pairs of component and vector see no frame, so their moments are sparse. Adding joins the lists.
    """

    scatter: Tensor  # [M, d, d], the sum of outer products
    keys: list[Tensor]  # component << 32 | vector
    moments: list[Tensor]  # rows of a count and a sum, [E, 1 + d]

    def entries(self) -> Entries:
        keys, place = torch.cat(self.keys).unique(return_inverse=True)
        moments = self.scatter.new_zeros(len(keys), 1 + self.scatter.shape[1])
        for own_place, own in zip(place.split([len(part) for part in self.keys]), self.moments):
            moments.index_add_(0, own_place, own)
        return Entries(keys >> 32, keys & 0xFFFFFFFF, moments[:, 0], moments[:, 1:])


class SubspaceModel(EmModel):
    """Subclasses call ``_set_components``, and give ``_joint`` and ``_scorer``."""

    selector: Selector
    _centres: Tensor
    _diagonal: Tensor | None
    _maps: Tensor
    _constants: Tensor

    def _set_components(
        self, centres: Tensor, root: Tensor, weighted_loadings: Tensor, log_det: Tensor, diagonal: Tensor | None = None
    ) -> None:
        """``P`` is ``root root'`` or ``diagonal - root root'``; ``root`` is ``[M, d, r]``, ``diagonal`` ``[M, d]``.

        ``weighted_loadings`` is ``P G``, and ``log_det`` ``[M]`` is of the covariance.
        """
        self._rank = root.shape[2]
        self.register_buffer("_centres", centres.float())
        self.register_buffer("_diagonal", None if diagonal is None else diagonal.float())
        self.register_buffer("_maps", torch.cat([root, weighted_loadings], dim=2).float())
        self.register_buffer("_constants", (-0.5 * (log_det + centres.shape[1] * math.log(math.tau))).float())

    def _joint(self, evidence: Evidence, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each vector of each frame's state: the frame ``[V]``, the vector ``[V]``, and joint scores ``[V, K]``."""
        raise NotImplementedError

    def _scorer(self, states: Tensor | None) -> Callable[[Evidence], Tensor]:
        """A function from evidence to the log-likelihoods ``[T, S]`` of ``states``."""
        raise NotImplementedError

    def evidence(self, frames: Tensor) -> Evidence:
        """Frames are grouped by component into padded runs, so that one batched product serves all components."""
        components = self.selector(frames)[1]
        flat, order = components.flatten().sort()
        counts = torch.bincount(flat, minlength=len(self._centres))
        runs = (counts + RUN - 1) // RUN
        shift = (runs.cumsum(0) - runs) * RUN - (counts.cumsum(0) - counts)
        slots = torch.arange(len(flat), device=flat.device) + shift[flat]
        owner = torch.repeat_interleave(runs)
        rows = flat.new_zeros(len(owner) * RUN).index_put_((slots,), order // components.shape[1])
        centred = frames.index_select(0, rows).unflatten(0, (-1, RUN)).sub_(self._centres[owner, None])
        mapped = centred @ self._maps.index_select(0, owner)
        distance = torch.linalg.vector_norm(mapped[..., : self._rank], dim=2).square()
        if self._diagonal is not None:
            distance = centred.square_().mul_(self._diagonal[owner, None]).sum(2) - distance
        place = torch.empty_like(slots).index_put_((order,), slots)
        base = (self._constants[owner, None] - 0.5 * distance).flatten()[place]
        projected = mapped.flatten(0, 1)[:, self._rank :].index_select(0, place)
        return Evidence(components, base.view_as(components), projected.unflatten(0, components.shape))

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        scorer = self._scorer(states)
        return torch.cat([scorer(self.evidence(block)) for block in frames.split(BLOCK)])

    def accumulate(self, frames: Tensor, states: Tensor) -> SubspaceStatistics:
        """Fastest and smallest when the frames are sorted by state."""
        found = []
        log_likelihood = frames.new_zeros((), dtype=torch.float64)
        for start in range(0, max(len(frames), 1), BLOCK):
            evidence = self.evidence(frames[start : start + BLOCK])
            rows, vectors, joint = self._joint(evidence, states[start : start + BLOCK])
            likelihoods = mixtures.log_sum(joint.logsumexp(1, keepdim=True), rows, len(evidence.base))
            posteriors = (joint - likelihoods[rows]).exp()
            which, rank = (posteriors >= SMALL_POSTERIOR).nonzero().T
            keys = evidence.components[rows[which], rank] << 32 | vectors[which]
            found.append((rows[which] + start, keys, posteriors[which, rank]))
            log_likelihood += likelihoods.double().sum()
        rows, keys, posteriors = map(torch.cat, zip(*found))
        return gather_statistics(frames, rows, keys, posteriors, log_likelihood, len(self._centres))


def gather_statistics(
    frames: Tensor, rows: Tensor, keys: Tensor, posteriors: Tensor, log_likelihood: Tensor, components: int
) -> SubspaceStatistics:
    """From the ``posteriors`` of ``keys`` at ``rows`` of ``frames``, which are first renormalised."""
    posteriors = posteriors / posteriors.new_zeros(len(frames)).index_add_(0, rows, posteriors)[rows]
    keys, order = keys.sort(stable=True)
    rows = rows[order]
    posteriors = posteriors[order]
    distinct, place = keys.unique_consecutive(return_inverse=True)
    moments = log_likelihood.new_zeros(len(distinct), 1 + frames.shape[1])
    mixtures.add_rows(moments, place, torch.nn.functional.pad(frames, (1, 0), value=1), rows, posteriors)
    scatter = moments.new_zeros(components, frames.shape[1], frames.shape[1])
    sizes = torch.bincount(keys >> 32, minlength=components).tolist()
    for out, own_rows, roots in zip(scatter, rows.split(sizes), posteriors.double().sqrt().split(sizes)):
        if len(own_rows):
            weighted = frames.index_select(0, own_rows) * roots[:, None]
            torch.mm(weighted.T, weighted, out=out)
    return SubspaceStatistics(moments.new_tensor(len(frames)), log_likelihood, scatter, [distinct], [moments])
