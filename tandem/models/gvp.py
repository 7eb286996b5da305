"""The generalised variable-parameter HMM of Xie, Su, Liu and Wang (2014). Equation numbers are the paper's."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.distributed.statistics import weighted_outer_sums
from tandem.formats.archive import persistent
from tandem.models import mixtures
from tandem.models.base import EmModel
from tandem.models.gmm import Gmm
from tandem.models.gvp_statistics import GvpStatistics, StateStatistics, fit_polynomials, low_rank

CLIP = 3.0  # standard deviations: factors are clipped there and scaled to [-1, 1], which keeps fifth powers tame
SCALE_FLOOR = 0.05  # of the conventional variance: a least-squares variance polynomial can go negative
WEIGHT_FLOOR = 1e-4
SMALL_POSTERIOR = 1e-3  # frames below it are left out of a Gaussian's polynomial statistics
BLOCK = 384


@persistent
@dataclass(frozen=True)
class Trajectories:
    """The greatest degrees. Without a ``variance_degree``, variances keep their conventional estimates.

    With a ``bic_penalty`` (rho in eq. 10), each Gaussian and dimension chooses its own degrees. ``ridge`` is the
    precision, in frames, of a prior that pulls all coefficients but the constant to zero.
    """

    mean_degree: int = 2
    variance_degree: int | None = None
    bic_penalty: float | None = None
    ridge: float = 0.01


@persistent
class Gvp(EmModel):
    """Gaussians whose means follow ``N`` factors, and whose variances follow the SNR.

    A frame is what ``base`` models, then the factors, then the SNR. The first ``D`` dimensions of ``base`` have
    trajectories, and any others stay as they are (eq. 11). ``means`` is ``[G, D, 1 + P N]`` and ``scales``
    ``[G, D, 1 + P']``, with zeros beyond ``mean_degrees`` and ``scale_degrees`` ``[G, D]``. ``centre`` and ``spread``
    ``[N + 1]`` standardise the factors and the SNR.
    """

    centre: Tensor
    spread: Tensor
    means: Tensor
    scales: Tensor
    mean_degrees: Tensor
    scale_degrees: Tensor

    def __init__(
        self,
        base: Gmm,
        design: Trajectories,
        centre: Tensor,
        spread: Tensor,
        means: Tensor,
        scales: Tensor,
        mean_degrees: Tensor,
        scale_degrees: Tensor,
    ) -> None:
        super().__init__()
        self.base = base
        self.design = design
        for name, value in {"centre": centre, "spread": spread, "means": means, "scales": scales}.items():
            self.register_buffer(name, value.float())
        self.register_buffer("mean_degrees", mean_degrees)
        self.register_buffer("scale_degrees", scale_degrees)
        self.dim = means.shape[1]
        self.factors = len(centre) - 1
        self._plan: list[tuple[Tensor, Tensor, Tensor]] | None = None

    @classmethod
    def from_gmm(cls, base: Gmm, design: Trajectories, centre: Tensor, spread: Tensor, static: int = 0) -> "Gvp":
        """Flat trajectories, which score as ``base`` does. Its last ``static`` dimensions get none."""
        start = base.means[:, : base.means.shape[1] - static]
        means = start.new_zeros(*start.shape, 1 + design.mean_degree * (len(centre) - 1))
        scales = start.new_zeros(*start.shape, 1 + (design.variance_degree or 0))
        means[..., 0] = start
        scales[..., 0] = 1
        degrees = torch.zeros_like(start, dtype=torch.long)
        return cls(base, design, centre, spread, means, scales, degrees, degrees.clone())

    def count_parameters(self) -> int:
        """As in table 1: a mean's constant replaces the conventional mean, and a variance polynomial is extra."""
        scales = 0 if self.design.variance_degree is None else int((self.scale_degrees + 1).sum())
        return self.base.count_parameters() + int(self.mean_degrees.sum()) * self.factors + scales

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        scores = frames.new_empty(len(frames), len(self.base.sizes))
        runs = torch.unique_consecutive(frames[:, -1], return_counts=True)[1].tolist() or [0]
        for run, out in zip(frames.split(runs), scores.split(runs)):
            for block, block_out in zip(run.split(BLOCK), out.split(BLOCK)) if len(run) else ():
                mixtures.log_sum_by_state(self._score_at_one_snr(block), self.base.offsets, block_out.T)
        return scores if states is None else scores[:, states]

    def accumulate(self, frames: Tensor, states: Tensor) -> GvpStatistics:
        """Statistics for the states that occur. They are large, so give it few states at a time."""
        zero = frames.new_zeros((), dtype=torch.float64)
        total = GvpStatistics(zero, zero.clone(), {})
        for state in states.unique().tolist():
            for block in frames[states == state].split(16 * BLOCK):
                total += self._accumulate_state(block, state)
        return total

    def update(self, statistics: GvpStatistics) -> None:
        """Eq. 7 and 10, and the mixture weights, for the states that ``statistics`` holds."""
        design = self.design
        base = self.base
        weights = self.base.weights.clone()
        for state, own in statistics.states.items():
            gaussians = self._gaussians(state)
            variances = (base.variances[gaussians, : self.dim] * self._levels(gaussians)).double()
            penalty = None if design.bic_penalty is None else design.bic_penalty * own.occupancy.clamp(min=2).log() / 2
            means, self.mean_degrees[gaussians] = fit_polynomials(
                own.mean_u, own.mean_k, self.means[gaussians], self.factors, design.ridge, penalty, 1 / variances
            )
            self.means[gaussians] = means.float()
            if design.variance_degree is not None:
                # A squared residual has twice its mean squared as variance; this puts the fit in nats, as BIC needs.
                level = (own.scale_k[..., 0] / own.occupancy[:, None].clamp(min=1e-10)).clamp(min=SCALE_FLOOR)
                scales, self.scale_degrees[gaussians] = fit_polynomials(
                    own.scale_u, own.scale_k, self.scales[gaussians], 1, design.ridge, penalty, 0.5 / level.square()
                )
                self.scales[gaussians] = scales.float()
            shares = (own.occupancy / own.occupancy.sum()).clamp(min=WEIGHT_FLOOR)
            weights[gaussians] = (shares / shares.sum()).float()
        base.assign(base.sizes, weights, base.means, base.variances)
        self._plan = None

    def _gaussians(self, state: int) -> slice:
        return slice(*self.base.offsets[state : state + 2].tolist())

    def _levels(self, gaussians: slice) -> Tensor:
        """The scale of each variance at the mean SNR, ``[G, D]``."""
        return self.scales[gaussians, :, 0].clamp(min=SCALE_FLOOR)

    def _split(self, frames: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The observations, and the Vandermonde vectors (eq. 2) of the factors and of the SNR."""
        observed, given = frames.split([self.base.means.shape[1], self.factors + 1], dim=1)
        given = ((given - self.centre) / (CLIP * self.spread)).clamp(-1, 1)

        def powers(values: Tensor, degree: int) -> Tensor:
            columns = [torch.ones_like(values[:, :1])]
            for _ in range(degree):
                columns.append(columns[-1] * values)
            return torch.cat(columns, dim=1)

        return (
            self.base.rotate(observed),
            powers(given[:, :-1], self.design.mean_degree),
            powers(given[:, -1:], self.design.variance_degree or 0),
        )

    def _static_scores(self, observed: Tensor, gaussians: slice) -> Tensor:
        """``[G, T]``: everything in the weighted log-density but the trajectories' residuals and scales."""
        base = self.base
        dim = self.dim
        constant, linear, quadratic = base.natural[gaussians].split([1, observed.shape[1], observed.shape[1]], dim=1)
        constant = constant + 0.5 * (base.means[gaussians, :dim] * linear[:, :dim]).sum(1, keepdim=True)
        static = observed[:, dim:].T
        return constant + linear[:, dim:] @ static + quadratic[:, dim:] @ static.square()

    def _score_at_one_snr(self, frames: Tensor) -> Tensor:
        """Each Gaussian's weighted log-density ``[G, T]`` (eq. 4), by one matrix product for each dimension."""
        observed, powers, snr_powers = self._split(frames)
        scales = (self.scales @ snr_powers[0]).clamp(min=SCALE_FLOOR)
        scores = self._static_scores(observed, slice(None)) - 0.5 * scales.log().sum(1, keepdim=True)
        whiten = (scales * self.base.variances[:, : self.dim]).rsqrt().T[..., None].contiguous()
        inputs = torch.cat([powers[:, :1], powers], dim=1).T.contiguous()
        for dim, (common, rare, rest) in enumerate(self._planned()):
            inputs[0] = observed[:, dim]
            residuals = (common * whiten[dim]) @ inputs[: common.shape[1]]
            if len(rare):
                residuals.index_add_(0, rare, (rest * whiten[dim, rare]) @ inputs[common.shape[1] :][: rest.shape[1]])
            scores.addcmul_(residuals, residuals, value=-0.5)
        return scores

    def _planned(self) -> list[tuple[Tensor, Tensor, Tensor]]:
        """For each dimension: -1 and the coefficients that most Gaussians have; those that have more; and theirs."""
        if self._plan is None:
            plan = []
            for means, degrees in zip(self.means.unbind(1), self.mean_degrees.unbind(1)):
                usual = int(degrees.float().quantile(0.75, interpolation="lower"))
                most = 1 + usual * self.factors
                all_ = 1 + int(degrees.max()) * self.factors
                rare = (degrees > usual).nonzero()[:, 0]
                plan.append(
                    (torch.cat([-torch.ones_like(means[:, :1]), means[:, :most]], 1), rare, means[rare, most:all_])
                )
            self._plan = plan
        return self._plan

    def _accumulate_state(self, frames: Tensor, state: int) -> GvpStatistics:
        """Eq. 8, with each dimension's variance at the mean SNR divided out of U and k."""
        gaussians = self._gaussians(state)
        observed, powers, snr_powers = self._split(frames)
        targets = observed[:, : self.dim].T
        scales = (self.scales[gaussians] @ snr_powers.T).clamp(min=SCALE_FLOOR)  # [G, D, T]
        squares = (targets - self.means[gaussians] @ powers.T).square() / self.base.variances[
            gaussians, : self.dim, None
        ]
        joint = self._static_scores(observed, gaussians) - 0.5 * (squares / scales + scales.log()).sum(1)
        posteriors = joint.softmax(0).double()
        varying = bool(self.scale_degrees[gaussians].any())
        powers = powers.double()
        snr_powers = snr_powers.double()
        mean_u = []
        mean_k = []
        for posterior, scale in zip(posteriors, scales / self._levels(gaussians)[..., None]):
            rows = (posterior > SMALL_POSTERIOR).nonzero()[:, 0]
            own = powers[rows]
            inverse = 1 / scale[:, rows].double()
            # While the variances are constant in time, one U serves all dimensions.
            mixing, basis = low_rank(inverse) if varying else (inverse.new_ones(1, 1), inverse[:1])
            mean_u.append(
                torch.tensordot(mixing, torch.stack([(own.T * row) @ own for row in basis * posterior[rows]]), 1)
            )
            weights = mixing @ basis * posterior[rows]
            mean_k.append((weights * targets[:, rows]) @ own)
        statistics = StateStatistics(
            occupancy=posteriors.sum(1),
            mean_u=torch.stack(mean_u),
            mean_k=torch.stack(mean_k),
            scale_u=weighted_outer_sums(posteriors.T, snr_powers)[:, None],
            scale_k=(posteriors[:, None] * squares) @ snr_powers,
        )
        return GvpStatistics(posteriors.new_tensor(len(frames)), joint.logsumexp(0).double().sum(), {state: statistics})
