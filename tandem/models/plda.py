"""The mixture-of-PLDA acoustic model of Lu and Renals (2014). docs/subspace-models.md derives the updates."""

from collections.abc import Callable

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models import mixtures, subspace_kernels
from tandem.models.plda_factors import Factors
from tandem.models.subspace import Entries, Evidence, Selector, SubspaceModel, SubspaceStatistics
from tandem.models.vector_table import ABSENT, VectorTable
from tandem.runtime.device_memory import DEVICE_MEMORY

ROUNDS = 2  # of all updates on one pass's statistics
FLOOR_FRAMES = 1.0  # added to the weight that each state spreads over all components
# The torch route holds three vectors and these further values for each pair, in half of the memory for scoring.
PAIR_VECTORS = 3
PAIR_EXTRAS = 16


@persistent
class Plda(SubspaceModel):
    """A mixture of PLDA, with a state variable z and a weight for each of ``E`` pairs of a state and a component.

    Args:
        selector: The Gaussian selection.
        factors: The parameters that all states share.
        component: Each pair's component, ``[E]``. The pairs are sorted by it.
        state: Each pair's state, ``[E]``.
        vectors: Each pair's z, ``[E, q]``.
        weights: Each pair's weight within its state, ``[E]``.
        floors: The weight that each state gives besides to every component at z = 0, the prior's mean, ``[S]``.
        min_frames: The occupancy that a pair needs in an update. The frames of the others go to ``floors``.
        relevance: How many frames count as one in the posterior of z: successive frames are far from independent.
        floor_scale: What each frame that goes to ``floors`` counts for. No state scores much below the UBM times its
            floor, so large floors keep a sharp model from ruling wrong states out.
    """

    component: Tensor
    state: Tensor
    vectors: Tensor
    weights: Tensor
    floors: Tensor
    _terms: Tensor  # [E], the part of each score that no frame affects: the log weight less z . G' P G z / 2
    _table: Tensor  # [S, M], the number of each pair, or E where there is none

    def __init__(
        self,
        selector: Selector,
        factors: Factors,
        component: Tensor,
        state: Tensor,
        vectors: Tensor,
        weights: Tensor,
        floors: Tensor,
        min_frames: float = 5.0,
        relevance: float = 1.0,
        floor_scale: float = 1.0,
    ) -> None:
        super().__init__()
        self.selector = selector
        self.factors = factors
        self.min_frames = min_frames
        self.relevance = relevance
        self.floor_scale = floor_scale
        self._assign(component, state, vectors, weights, floors)

    @classmethod
    def blank(
        cls,
        selector: Selector,
        factors: Factors,
        num_states: int,
        min_frames: float,
        relevance: float,
        floor_scale: float = 1.0,
    ) -> "Plda":
        """A model with no pairs yet, so that all states are alike."""
        no_pairs = factors.noise.new_zeros(0, dtype=torch.long)
        vectors = factors.between[:0, 0]
        floors = factors.noise.new_full((num_states,), 1 / len(factors.noise))
        return cls(
            selector=selector,
            factors=factors,
            component=no_pairs,
            state=no_pairs.clone(),
            vectors=vectors,
            weights=floors[:0],
            floors=floors,
            min_frames=min_frames,
            relevance=relevance,
            floor_scale=floor_scale,
        )

    def count_parameters(self) -> int:
        return self.factors.count_parameters() + self.vectors.numel() + len(self.weights) + len(self.floors)

    def update(self, statistics: SubspaceStatistics) -> None:
        entries = statistics.entries()
        components = len(statistics.scatter)
        for _ in range(ROUNDS):
            vectors, uncertainty = self.state_posteriors(entries)
            self.factors.update(entries, vectors, uncertainty, statistics.scatter)
        keep = entries.counts >= self.min_frames
        floor_frames = self.floors.new_full(self.floors.shape, FLOOR_FRAMES, dtype=torch.float64)
        floor_frames.index_add_(0, entries.vector[~keep], entries.counts[~keep])
        floor_occupancy = self.floor_scale * floor_frames
        state = entries.vector[keep]
        state_occupancy = floor_occupancy.index_add(0, state, entries.counts[keep])
        vectors = self.state_posteriors(entries)[0][keep]
        weights = entries.counts[keep] / state_occupancy[state]
        floors = floor_occupancy / state_occupancy / components
        self._assign(entries.component[keep], state, vectors, weights, floors)

    def state_posteriors(self, entries: Entries) -> tuple[Tensor, Tensor]:
        """Compute the posterior of each entry's z.

        All precisions ``I + n G' P G`` of a component have the same eigenvectors, so none is inverted.

        Returns:
            The means ``[E, q]``, and the covariances summed over each component's frames ``[M, q, q]``.
        """
        woodbury = self.factors.woodbury()
        eigenvalues, axes = torch.linalg.eigh(woodbury.curvature)
        vectors = self.factors.pulls(entries, woodbury.weighted @ axes)
        uncertainty = torch.zeros_like(axes)
        for component, span in entries.by_component():
            occupancy = entries.counts[span, None]
            basis = axes[component]
            inverse_precisions = 1 / (self.relevance + occupancy * eigenvalues[component].clamp(min=0))
            vectors[span] = (vectors[span] * inverse_precisions) @ basis.T
            uncertainty[component] = (basis * (self.relevance * occupancy * inverse_precisions).sum(0)) @ basis.T
        return vectors, uncertainty

    def vector_table(self) -> VectorTable:
        """Two rows for each state: its pairs, and its floor. One more vector, the last, is the floors' z = 0."""
        pair_terms = torch.nn.functional.pad(self._terms, (0, 1), value=ABSENT)[self._table]
        floor_terms = self.floors.log()[:, None].expand_as(pair_terms)
        floor_index = torch.full_like(self._table, len(self.state))
        return VectorTable(
            offsets=2 * torch.arange(len(self.floors) + 1, device=self.device),
            lookup=torch.stack([self._table, floor_index], dim=1).flatten(0, 1),
            terms=torch.stack([pair_terms, floor_terms], dim=1).flatten(0, 1),
            vectors=torch.nn.functional.pad(self.vectors, (0, 0, 0, 1)),
        )

    def _assign(self, component: Tensor, state: Tensor, vectors: Tensor, weights: Tensor, floors: Tensor) -> None:
        woodbury = self.factors.woodbury()
        factors = self.factors
        self._set_components(factors.centres, woodbury.root, woodbury.weighted, woodbury.log_det, 1 / factors.noise)
        pair_counts = torch.bincount(component, minlength=len(factors.noise)).tolist()
        by_component = zip(vectors.double().split(pair_counts), woodbury.curvature)
        quadratic_terms = torch.cat([((z @ curvature) * z).sum(1) for z, curvature in by_component])
        table = component.new_full((len(floors), len(factors.noise)), len(state))
        table[state, component] = torch.arange(len(state), device=state.device)
        for name, value in {"component": component, "state": state, "_table": table}.items():
            self.register_buffer(name, value)
        for name, value in {"vectors": vectors, "weights": weights, "floors": floors}.items():
            self.register_buffer(name, value.float().contiguous())
        self.register_buffer("_terms", (weights.log() - 0.5 * quadratic_terms).float())

    def _pairs(self, evidence: Evidence, states: Tensor) -> tuple[Tensor, Tensor]:
        """The z ``[T, K, q]`` of each frame's state and selected components, and those pairs' scores ``[T, K]``.

        The scores leave out ``evidence.base``. Where the model has no such pair, the score is minus infinity.
        """
        if not len(self.state):
            return torch.zeros_like(evidence.projected), torch.full_like(evidence.base, -torch.inf)
        entry = self._table[states[:, None], evidence.components]
        listed = entry.clamp(max=len(self.state) - 1)
        vectors = self.vectors.index_select(0, listed.flatten()).view_as(evidence.projected)
        scores = (vectors * evidence.projected).sum(2) + self._terms[listed]
        return vectors, scores.masked_fill(entry != listed, -torch.inf)

    def _joint(self, evidence: Evidence, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        _, pair_scores = self._pairs(evidence, states)
        rows = torch.arange(len(states), device=states.device)
        return rows, states, evidence.base + torch.logaddexp(pair_scores, self.floors[states, None].log())

    def _joint_vectors(self, evidence: Evidence, vectors: Tensor) -> Tensor:
        pair_vectors, pair_scores = self._pairs(evidence, states=vectors)
        share_of_pair = (pair_scores - self.floors[vectors, None].log()).sigmoid()  # the floor has the rest, at z = 0
        return share_of_pair[..., None] * pair_vectors

    def _scorer(self, states: Tensor | None) -> Callable[[Evidence], Tensor]:
        states = torch.arange(len(self.floors), device=self.device) if states is None else states
        table = self._table[states].T
        component, columns = (table < len(self.state)).nonzero().T.contiguous()
        entry = table[component, columns]
        offsets = mixtures.offsets_of(torch.bincount(component, minlength=len(table)))
        vectors = self.vectors[entry].T.contiguous()
        terms = self._terms[entry]
        floors = self.floors[states]

        def score(evidence: Evidence) -> Tensor:
            scores = evidence.base.new_empty(len(evidence.base), len(states))
            if mixtures.compiled(scores):
                arrays = (*evidence, offsets, columns, vectors, terms, floors, scores)
                subspace_kernels.score_sparse(*(array.numpy() for array in arrays))
                return scores
            lengths, pair_counts = _pair_blocks(offsets.diff()[evidence.components].sum(1), len(vectors))
            blocks = (part.split(lengths) for part in (*evidence, scores))
            for components, base, projected, out, pair_count in zip(*blocks, pair_counts):
                # Each selection, which is a frame and a component, meets all the pairs of that component.
                selection, pair = mixtures.members(offsets, components.flatten(), pair_count)
                products = (projected.flatten(0, 1)[selection] * vectors.T[pair]).sum(1)
                joint = products + terms[pair] + base.flatten()[selection]
                frame = selection // components.shape[1]
                cells = frame * len(states) + columns[pair]
                pair_scores = mixtures.log_sum(joint[:, None], cells, out.numel()).view_as(out)
                floor_scores = base.logsumexp(1, keepdim=True) + floors.log()
                out.copy_(torch.logaddexp(pair_scores, floor_scores))
            return scores

        return score


def _pair_blocks(frame_pairs: Tensor, dim: int) -> tuple[list[int], list[int]]:
    """Cut frames into blocks that fit into memory, and give each block's number of frames and of pairs.

    Args:
        frame_pairs: How many pairs of a component and a state each frame meets, ``[T]``.
        dim: The dimension of the pairs' vectors.
    """
    frame_pairs = frame_pairs.cpu()
    most_pairs = int(frame_pairs.max()) if len(frame_pairs) else 0
    block_frames = DEVICE_MEMORY.block_size(2 * most_pairs * (PAIR_VECTORS * dim + PAIR_EXTRAS))
    blocks = frame_pairs.split(block_frames)
    return [len(block) for block in blocks], [int(block.sum()) for block in blocks]
