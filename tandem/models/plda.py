"""The mixture-of-PLDA acoustic model of Lu and Renals (2014). docs/subspace-models.md derives the updates."""

from collections.abc import Callable

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models import mixtures, subspace_kernels
from tandem.models.plda_factors import Factors
from tandem.models.subspace import Entries, Evidence, Selector, SubspaceModel, SubspaceStatistics

ROUNDS = 2  # of all updates on one pass's statistics
FLOOR_FRAMES = 1.0  # added to the weight that each state spreads over all components
PAIR_BLOCK = 256  # frames scored at once by the torch route


@persistent
class Plda(SubspaceModel):
    """A state variable z and a weight for each pair of a state and a component that has ``min_frames``.

    The pairs ``E`` are sorted by ``component``, with their ``state``, ``vectors`` ``[E, q]`` and ``weights``. Besides,
    each state gives every component at z = 0, the prior's mean, the weight ``floors[state]``.

    In the posterior of z, ``relevance`` frames count as one: successive frames are far from independent.
    """

    component: Tensor
    state: Tensor
    vectors: Tensor
    weights: Tensor
    floors: Tensor
    _terms: Tensor
    _table: Tensor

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
    ) -> None:
        super().__init__()
        self.selector = selector
        self.factors = factors
        self.min_frames = min_frames
        self.relevance = relevance
        self._assign(component, state, vectors, weights, floors)

    @classmethod
    def blank(
        cls, selector: Selector, factors: Factors, num_states: int, min_frames: float, relevance: float
    ) -> "Plda":
        """With no pairs yet, so that all states are alike."""
        none = factors.noise.new_zeros(0, dtype=torch.long)
        vectors = factors.between[:0, 0]
        floors = factors.noise.new_full((num_states,), 1 / len(factors.noise))
        return cls(selector, factors, none, none.clone(), vectors, floors[:0], floors, min_frames, relevance)

    def count_parameters(self) -> int:
        return self.factors.count_parameters() + self.vectors.numel() + len(self.weights) + len(self.floors)

    def update(self, statistics: SubspaceStatistics) -> None:
        entries = statistics.entries()
        components = len(statistics.scatter)
        for _ in range(ROUNDS):
            self.factors.update(entries, *self.state_posteriors(entries), statistics.scatter)
        keep = entries.counts >= self.min_frames
        frames = self.floors.new_full(self.floors.shape, FLOOR_FRAMES, dtype=torch.float64)
        spare = frames.index_add(0, entries.vector[~keep], entries.counts[~keep])
        frames.index_add_(0, entries.vector, entries.counts)
        state = entries.vector[keep]
        vectors = self.state_posteriors(entries)[0][keep]
        self._assign(
            entries.component[keep], state, vectors, entries.counts[keep] / frames[state], spare / frames / components
        )

    def state_posteriors(self, entries: Entries) -> tuple[Tensor, Tensor]:
        """Each entry's mean z ``[E, q]``, and the covariances summed over each component's frames ``[M, q, q]``.

        All precisions ``I + n G' P G`` of a component have the same eigenvectors, so none is inverted.
        """
        woodbury = self.factors.woodbury()
        values, axes = torch.linalg.eigh(woodbury.curvature)
        vectors = self.factors.pulls(entries, woodbury.weighted @ axes)
        uncertainty = torch.zeros_like(axes)
        for component, own in entries.by_component():
            counts = entries.counts[own, None]
            basis = axes[component]
            shrink = 1 / (self.relevance + counts * values[component].clamp(min=0))
            vectors[own] = (vectors[own] * shrink) @ basis.T
            uncertainty[component] = (basis * (self.relevance * counts * shrink).sum(0)) @ basis.T
        return vectors, uncertainty

    def _assign(self, component: Tensor, state: Tensor, vectors: Tensor, weights: Tensor, floors: Tensor) -> None:
        woodbury = self.factors.woodbury()
        factors = self.factors
        self._set_components(factors.centres, woodbury.root, woodbury.weighted, woodbury.log_det, 1 / factors.noise)
        parts = vectors.double().split(torch.bincount(component, minlength=len(factors.noise)).tolist())
        lengths = torch.cat([((own @ curvature) * own).sum(1) for own, curvature in zip(parts, woodbury.curvature)])
        # Row E stands for every pair that has no entry.
        table = component.new_full((len(floors), len(factors.noise)), len(state))
        table[state, component] = torch.arange(len(state), device=state.device)
        for name, value in {"component": component, "state": state, "_table": table}.items():
            self.register_buffer(name, value)
        for name, value in {"vectors": vectors, "weights": weights, "floors": floors}.items():
            self.register_buffer(name, value.float().contiguous())
        self.register_buffer("_terms", (weights.log() - 0.5 * lengths).float())

    def _joint(self, evidence: Evidence, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        entry = self._table[states[:, None], evidence.components]
        own = torch.full_like(evidence.base, -torch.inf)
        if len(self.state):
            listed = entry.clamp(max=len(self.state) - 1)
            scores = self.vectors.index_select(0, listed.flatten()).view_as(evidence.projected).mul_(evidence.projected)
            own = torch.where(entry == listed, scores.sum(2) + self._terms[listed], own)
        rows = torch.arange(len(states), device=states.device)
        return rows, states, evidence.base + torch.logaddexp(own, self.floors[states, None].log())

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
            for components, base, projected, out in zip(*(part.split(PAIR_BLOCK) for part in (*evidence, scores))):
                pair, own = mixtures.members(offsets, components.flatten())
                values = (projected.flatten(0, 1)[pair] * vectors.T[own]).sum(1) + terms[own] + base.flatten()[pair]
                cells = pair // components.shape[1] * len(states) + columns[own]
                listed = mixtures.log_sum(values[:, None], cells, out.numel()).view_as(out)
                out.copy_(torch.logaddexp(listed, base.logsumexp(1, keepdim=True) + floors.log()))
            return scores

        return score
