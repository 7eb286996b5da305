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
from tandem.runtime.device_memory import DEVICE_MEMORY

BLOCK = 2048  # frames
TILE_FRAMES = 32  # frames of one component in each matrix of a batched product
SMALL_POSTERIOR = 0.01  # smaller ones are dropped from the statistics, and the rest renormalised
COMPONENT_SHIFT = 32  # bits: a key has the component above the vector, so that keys sort by component
VECTOR_MASK = (1 << COMPONENT_SHIFT) - 1


@persistent
class Selector(torch.nn.Module):
    """Gaussian selection: finds each frame's best components under one diagonal mixture, in a decorrelated space.

    Args:
        projection: Maps frames ``[T, d]`` into that space.
        mixture: A GMM with one state of ``M`` Gaussians.
        count: How many components to select, ``K``. It is cut to ``M``.
    """

    def __init__(self, projection: torch.nn.Module, mixture: Gmm, count: int) -> None:
        super().__init__()
        self.projection = projection
        self.mixture = mixture
        self.count = min(count, len(mixture.weights))

    def forward(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The weighted log-densities ``[T, K]`` of the chosen components, and their numbers ``[T, K]``."""
        scores = self.mixture.expand(self.projection(frames)) @ self.mixture.natural.T
        return scores.topk(self.count, sorted=False)


class Evidence(NamedTuple):
    """The part of each frame's scores that all states share, for each of its selected components."""

    components: Tensor  # [T, K], from Gaussian selection
    base: Tensor  # [T, K], log N(y; b, covariance)
    projected: Tensor  # [T, K, q], G' P (y - b)


class Components(NamedTuple):
    """The parameters that all states share, in one form for all subspace models."""

    centres: Tensor  # [M, d], b
    precisions: Tensor  # [M, d, d], P
    weighted_loadings: Tensor  # [M, d, q], P G


class Tiles(NamedTuple):
    """The pairs of a frame and a selected component, grouped by component into ``B`` tiles of equal size.

    Components are selected by unequal numbers of frames, and a batched product needs matrices of one shape. So each
    component fills as many tiles as it needs, and pads the last. With tiles of 3, if frames 0 to 3 select component
    0, none selects 1, and frames 1 and 3 select 2::

        components    0          0          2
        rows          0  1  2    3  -  -    1  3  -
        slot          0  1  2    3  4  5    6  7  8

    Padding (-) holds frame 0, and its results are never read.
    """

    components: Tensor  # [B], of each tile
    rows: Tensor  # [B TILE_FRAMES], the frame in each slot
    slots: Tensor  # [T K], the slot of each pair, frame by frame

    @classmethod
    def of(cls, selected: Tensor, num_components: int) -> "Tiles":
        """Lay out the components ``[T, K]`` that each frame has ``selected``."""
        sorted_components, order = selected.flatten().sort()
        pair_counts = order.new_zeros(num_components).index_add_(0, sorted_components, torch.ones_like(order))
        tile_counts = (pair_counts + TILE_FRAMES - 1) // TILE_FRAMES
        first_pair = pair_counts.cumsum(0) - pair_counts
        first_slot = (tile_counts.cumsum(0) - tile_counts) * TILE_FRAMES
        padding_before = first_slot - first_pair
        sorted_slots = torch.arange(len(order), device=order.device) + padding_before[sorted_components]
        sorted_rows = order // selected.shape[1]
        components = _tile_components(tile_counts, len(order))
        rows = order.new_zeros(len(components) * TILE_FRAMES).index_put_((sorted_slots,), sorted_rows)
        slots = torch.empty_like(sorted_slots).index_put_((order,), sorted_slots)
        return cls(components, rows, slots)


def _tile_components(tile_counts: Tensor, pairs: int) -> Tensor:
    """The component ``[B]`` of each tile. A GPU gets as many as could be needed, which spares waiting for the count."""
    if tile_counts.device.type == "cpu":
        return torch.repeat_interleave(tile_counts)
    tiles = torch.arange(pairs // TILE_FRAMES + len(tile_counts), device=tile_counts.device)
    return torch.searchsorted(tile_counts.cumsum(0), tiles, right=True).clamp(max=len(tile_counts) - 1)


class Entries(NamedTuple):
    """The pairs ``E`` of a component and a vector (a state or sub-state) that have frames, sorted by component."""

    component: Tensor  # [E]
    vector: Tensor  # [E]
    counts: Tensor  # [E], the occupancy
    sums: Tensor  # [E, d], of the frames, weighted by their posteriors

    def by_component(self) -> Iterator[tuple[int, slice]]:
        """Each component that has entries, with the slice that holds them."""
        components, sizes = self.component.unique_consecutive(return_counts=True)
        ends = sizes.cumsum(0).tolist()
        return zip(components.tolist(), map(slice, [0, *ends], ends))

    def table(self, vectors: int, components: int) -> Tensor:
        """The occupancies as a matrix ``[vectors, components]``."""
        return self.counts.new_zeros(vectors, components).index_put_((self.vector, self.component), self.counts)


@dataclass
class SubspaceStatistics(EmStatistics):
    """All that any update needs, so the M step can iterate without another pass over the data.

    Most pairs of component and vector see no frame, so their moments are sparse. Adding joins the lists.
    """

    scatter: Tensor  # [M, d, d], the sum of outer products
    keys: list[Tensor]  # component << COMPONENT_SHIFT | vector, [E]
    moments: list[Tensor]  # rows of an occupancy and a sum, [E, 1 + d]

    def entries(self) -> Entries:
        """Merge the lists, adding up the moments of equal keys."""
        keys, entry_of = torch.cat(self.keys).unique(return_inverse=True)
        moments = self.scatter.new_zeros(len(keys), 1 + self.scatter.shape[1])
        part_sizes = [len(part) for part in self.keys]
        for part_entries, part_moments in zip(entry_of.split(part_sizes), self.moments):
            moments.index_add_(0, part_entries, part_moments)
        return Entries(keys >> COMPONENT_SHIFT, keys & VECTOR_MASK, moments[:, 0], moments[:, 1:])


class SubspaceModel(EmModel):
    """The scoring and the E step of the UBM, PLDA and the SGMM.

    A subclass sets ``selector``, calls ``_set_components`` whenever its components change, and gives ``_joint`` for
    the E step and ``_scorer`` for scoring.
    """

    framewise = True
    selector: Selector
    _centres: Tensor  # [M, d]
    _diagonal: Tensor | None  # [M, d]
    _maps: Tensor  # [M, d, r + q]: the root and P G side by side, so that one product applies both
    _constants: Tensor  # [M], the log of each Gaussian's normaliser

    def _set_components(
        self, centres: Tensor, root: Tensor, weighted_loadings: Tensor, log_det: Tensor, diagonal: Tensor | None = None
    ) -> None:
        """Store what ``evidence`` needs of each component.

        Args:
            centres: ``b``, ``[M, d]``.
            root: ``[M, d, r]``. Without a ``diagonal``, the precision ``P`` is ``root root'``.
            weighted_loadings: ``P G``, ``[M, d, q]``.
            log_det: The log-determinant of the covariance, ``[M]``.
            diagonal: ``[M, d]``. With it, ``P`` is ``diagonal - root root'``.
        """
        self._rank = root.shape[2]
        self.register_buffer("_centres", centres.float())
        self.register_buffer("_diagonal", None if diagonal is None else diagonal.float())
        self.register_buffer("_maps", torch.cat([root, weighted_loadings], dim=2).float())
        log_normalisers = -0.5 * (log_det + centres.shape[1] * math.log(math.tau))
        self.register_buffer("_constants", log_normalisers.float())

    def _joint(self, evidence: Evidence, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each vector of each frame's state: the frame ``[V]``, the vector ``[V]``, and joint scores ``[V, K]``."""
        raise NotImplementedError

    def _joint_vectors(self, evidence: Evidence, vectors: Tensor) -> Tensor:
        """The expected ``z`` behind each joint score of the ``vectors`` ``[V]`` of ``_joint``, ``[V, K or 1, q]``."""
        raise NotImplementedError

    def _scorer(self, states: Tensor | None) -> Callable[[Evidence], Tensor]:
        """A function from evidence to the log-likelihoods ``[T, S]`` of ``states``."""
        raise NotImplementedError

    @property
    def dim(self) -> int:
        """The dimension of a frame, ``d``."""
        return self._centres.shape[1]

    def shared_components(self) -> Components:
        """The components' parameters, in float64."""
        maps = self._maps.double()
        root = maps[..., : self._rank]
        precisions = root @ root.mT
        if self._diagonal is not None:
            precisions = torch.diag_embed(self._diagonal.double()) - precisions
        return Components(self._centres.double(), precisions, maps[..., self._rank :])

    def component_posteriors(self, evidence: Evidence, states: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the posteriors of each frame's selected components, within its tied state of ``states`` ``[T]``.

        Returns:
            The posteriors ``[T, K]``, and each one times the expected ``z`` of its component, ``[T, K, q]``.
        """
        rows, vectors, joint = self._joint(evidence, states)
        log_likelihoods = mixtures.log_sum(joint.logsumexp(1, keepdim=True), rows, len(states))
        posteriors = (joint - log_likelihoods[rows]).exp()
        weighted_vectors = posteriors[..., None] * self._joint_vectors(evidence, vectors)
        return (
            torch.zeros_like(evidence.base).index_add_(0, rows, posteriors),
            torch.zeros_like(evidence.projected).index_add_(0, rows, weighted_vectors),
        )

    def evidence(self, frames: Tensor) -> Evidence:
        """Compute the part of the scores of ``frames`` ``[T, d]`` that all states share.

        Each frame selects ``K`` components. The pairs are laid out in ``Tiles``, so that one batched product serves
        all components, and the results are read back in the order of the frames.
        """
        selected = self.selector(frames)[1]
        tiles = Tiles.of(selected, len(self._centres))
        log_densities, mapped = self._evaluate_tiles(frames, tiles)
        base = log_densities.flatten()[tiles.slots]
        projected = mapped.flatten(0, 1)[:, self._rank :].index_select(0, tiles.slots)
        return Evidence(selected, base.view_as(selected), projected.unflatten(0, selected.shape))

    def _evaluate_tiles(self, frames: Tensor, tiles: Tiles) -> tuple[Tensor, Tensor]:
        """Evaluate each slot's frame ``y`` under the component of its tile.

        Returns:
            ``log N(y; b, covariance)`` ``[B, TILE_FRAMES]``, and ``root' (y - b)`` followed by ``G' P (y - b)``,
            ``[B, TILE_FRAMES, r + q]``.
        """
        centred = frames.index_select(0, tiles.rows).unflatten(0, (-1, TILE_FRAMES))
        centred.sub_(self._centres[tiles.components, None])
        mapped = centred @ self._maps.index_select(0, tiles.components)
        mahalanobis = torch.linalg.vector_norm(mapped[..., : self._rank], dim=2).square()
        if self._diagonal is not None:  # P is diagonal - root root'
            diagonal_term = centred.square_().mul_(self._diagonal[tiles.components, None]).sum(2)
            mahalanobis = diagonal_term - mahalanobis
        return self._constants[tiles.components, None] - 0.5 * mahalanobis, mapped

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        scorer = self._scorer(states)
        return torch.cat([scorer(self.evidence(block)) for block in frames.split(self._block_frames())])

    def _block_frames(self) -> int:
        """How many frames' evidence is computed at once. On a GPU it gets half of the memory for scoring."""
        if self.device.type == "cpu":
            return BLOCK
        _, dim, outputs = self._maps.shape
        floats_of_pair = dim + 2 * outputs + dim * outputs // TILE_FRAMES
        return DEVICE_MEMORY.block_size(2 * self.selector.count * floats_of_pair)

    def accumulate(self, frames: Tensor, states: Tensor) -> SubspaceStatistics:
        """Do the E step. It is fastest and smallest when the frames are sorted by state."""
        kept = []
        log_likelihood = frames.new_zeros((), dtype=torch.float64)
        block_frames = self._block_frames()
        for start in range(0, max(len(frames), 1), block_frames):
            evidence = self.evidence(frames[start : start + block_frames])
            rows, vectors, joint = self._joint(evidence, states[start : start + block_frames])
            frame_log_likelihoods = mixtures.log_sum(joint.logsumexp(1, keepdim=True), rows, len(evidence.base))
            posteriors = (joint - frame_log_likelihoods[rows]).exp()
            pair, choice = (posteriors >= SMALL_POSTERIOR).nonzero().T
            keys = evidence.components[rows[pair], choice] << COMPONENT_SHIFT | vectors[pair]
            kept.append((rows[pair] + start, keys, posteriors[pair, choice]))
            log_likelihood += frame_log_likelihoods.double().sum()
        rows, keys, posteriors = map(torch.cat, zip(*kept))
        return gather_statistics(frames, rows, keys, posteriors, log_likelihood, len(self._centres))


def gather_statistics(
    frames: Tensor, rows: Tensor, keys: Tensor, posteriors: Tensor, log_likelihood: Tensor, components: int
) -> SubspaceStatistics:
    """Accumulate statistics from ``P`` sparse posteriors, which are first renormalised within each frame.

    Args:
        frames: The frames that the posteriors belong to, ``[N, d]``.
        rows: The frame of each posterior, ``[P]``.
        keys: Its component and vector, packed as in ``SubspaceStatistics``, ``[P]``.
        posteriors: The value of each posterior, ``[P]``.
        log_likelihood: That of all the frames, a float64 scalar.
        components: The number of components, ``M``.
    """
    kept_mass = posteriors.new_zeros(len(frames)).index_add_(0, rows, posteriors)
    posteriors = posteriors / kept_mass[rows]
    keys, order = keys.sort(stable=True)
    rows = rows[order]
    posteriors = posteriors[order]
    distinct_keys, entry_of = keys.unique_consecutive(return_inverse=True)
    moments = log_likelihood.new_zeros(len(distinct_keys), 1 + frames.shape[1])
    one_and_frame = torch.nn.functional.pad(frames, (1, 0), value=1)
    mixtures.add_rows(moments, entry_of, one_and_frame, rows, posteriors)
    scatter = moments.new_zeros(components, frames.shape[1], frames.shape[1])
    sizes = torch.bincount(keys >> COMPONENT_SHIFT, minlength=components).tolist()
    for out, component_rows, root_posteriors in zip(
        scatter, rows.split(sizes), posteriors.double().sqrt().split(sizes)
    ):
        if len(component_rows):
            weighted = frames.index_select(0, component_rows) * root_posteriors[:, None]
            torch.mm(weighted.T, weighted, out=out)
    return SubspaceStatistics(moments.new_full((), len(frames)), log_likelihood, scatter, [distinct_keys], [moments])
