"""The generalised variable-parameter HMM of Xie, Su, Liu and Wang (2014). Equation numbers are the paper's."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from tandem.distributed.statistics import total, weighted_outer_sums
from tandem.formats.archive import persistent
from tandem.models import mixtures
from tandem.models.base import EmModel
from tandem.models.gmm import Gmm
from tandem.models.gvp_statistics import (
    GvpStatistics,
    StateStatistics,
    dense_mean_sums,
    fit_polynomials,
    pruned_mean_sums,
)
from tandem.runtime.transfers import upload

CLIP = 3.0  # standard deviations: factors are clipped there and scaled to [-1, 1], which keeps fifth powers tame
SCALE_FLOOR = 0.05  # of the conventional variance: a least-squares variance polynomial can go negative
WEIGHT_FLOOR = 1e-4  # keeps the log of a mixture weight finite
STATIC_PRIOR_FRAMES = 1.0  # of the old static estimates, which a Gaussian with no frames keeps
SMALL_POSTERIOR = 1e-3  # frames below it are left out of a Gaussian's polynomial statistics
MIN_BIC_OCCUPANCY = 2  # frames: the penalty follows the log of the occupancy, and must stay positive
TINY_OCCUPANCY = 1e-10  # frames: a Gaussian with none would otherwise divide by zero
COMMON_QUANTILE = 0.75  # of the Gaussians' degrees: terms up to it are scored for all, the rest only where they exist
BLOCK = 384  # frames scored at once
ACCUMULATION_BLOCK = 16 * BLOCK
LARGE_MODEL = 4096  # Gaussians; a CPU scores a larger model in parts
PART_GAUSSIANS = 1024  # by BLOCK, the scores that fit the CPU's cache while each dimension is added to them


@persistent
@dataclass(frozen=True)
class Trajectories:
    """The form of the polynomials, and how they are fitted.

    Args:
        mean_degree: The greatest degree ``P`` of a mean in the factors.
        variance_degree: The greatest degree ``P'`` of a variance in the SNR. Without it, variances keep their
            conventional estimates.
        bic_penalty: Rho in eq. 10. With it, each Gaussian and dimension chooses its own degrees.
        ridge: The precision, in frames, of a prior that pulls all coefficients but the constant to zero.
        repeats: How many times the training data holds each recording. BIC counts that many frames as one.
        update_static: Whether the dimensions without a trajectory are re-estimated too.
    """

    mean_degree: int = 2
    variance_degree: int | None = None
    bic_penalty: float | None = None
    ridge: float = 0.01
    repeats: float = 1.0
    update_static: bool = False


class StateFit(NamedTuple):
    """What the M step keeps of the statistics of one state's ``G`` Gaussians, which are far larger."""

    state: int
    occupancy: Tensor  # [G]
    static: Tensor  # as in StateStatistics
    means: Tensor  # [G, D, 1 + P N]
    mean_degrees: Tensor  # [G, D]
    scales: Tensor  # [G, D, 1 + P']
    scale_degrees: Tensor  # [G, D]


@persistent
class Gvp(EmModel):
    """Gaussians whose means are polynomials in ``N`` factors, and whose variances are polynomials in the SNR.

    A frame is what ``base`` models, then the factors, then the SNR. The first ``D`` dimensions of ``base`` have
    trajectories, and any others are static (eq. 11).

    Args:
        base: The conventional GMM, which gives the weights, the variances and the means of the other dimensions.
        design: The greatest degrees ``P`` and ``P'``, and how polynomials are fitted.
        centre: The means of the factors and of the SNR, ``[N + 1]``.
        spread: Their standard deviations, ``[N + 1]``.
        means: The coefficients of each mean, ``[G, D, 1 + P N]``.
        scales: The coefficients of the multiplier of each conventional variance, ``[G, D, 1 + P']``.
        mean_degrees: The degree of each mean, ``[G, D]``. Coefficients beyond it are zero.
        scale_degrees: The same for ``scales``, ``[G, D]``.
    """

    framewise = True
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
        self._offsets = base.offsets.tolist()  # on the host, so that no state waits for a GPU
        self._all_parts: list[Gvp] | None = None
        self._plan: list[tuple[Tensor, Tensor, Tensor]] | None = None

    @classmethod
    def from_gmm(cls, base: Gmm, design: Trajectories, centre: Tensor, spread: Tensor, static: int = 0) -> "Gvp":
        """Start with flat trajectories, which score as ``base`` does. Its last ``static`` dimensions get none."""
        conventional_means = base.means[:, : base.means.shape[1] - static]
        means = conventional_means.new_zeros(*conventional_means.shape, 1 + design.mean_degree * (len(centre) - 1))
        scales = conventional_means.new_zeros(*conventional_means.shape, 1 + (design.variance_degree or 0))
        means[..., 0] = conventional_means
        scales[..., 0] = 1
        degrees = torch.zeros_like(conventional_means, dtype=torch.long)
        return cls(
            base=base,
            design=design,
            centre=centre,
            spread=spread,
            means=means,
            scales=scales,
            mean_degrees=degrees,
            scale_degrees=degrees.clone(),
        )

    def count_parameters(self) -> int:
        """As in table 1: a mean's constant replaces the conventional mean, and a variance polynomial is extra."""
        scales = 0 if self.design.variance_degree is None else int((self.scale_degrees + 1).sum())
        return self.base.count_parameters() + int(self.mean_degrees.sum()) * self.factors + scales

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        if self.device.type != "cpu" or len(self.means) <= LARGE_MODEL:
            scores = self._score_all(frames)
            return scores if states is None else scores[:, states]
        if states is None:
            parts = self._all_parts = self._all_parts or self._parts(torch.arange(len(self.base.sizes)))
        else:
            parts = self._parts(states)
        return torch.cat([part._score_all(frames) for part in parts], dim=1)

    def _parts(self, states: Tensor) -> list["Gvp"]:
        """Models of about ``PART_GAUSSIANS`` each, which together have ``states`` in that order."""
        base = self.base
        part_of_state = base.sizes[states].cumsum(0) // PART_GAUSSIANS
        parts = []
        for part_states in states.split(part_of_state.unique_consecutive(return_counts=True)[1].tolist()):
            gaussians = mixtures.members(base.offsets, part_states)[1]
            part_base = Gmm(
                base.sizes[part_states],
                base.weights[gaussians],
                base.means[gaussians],
                base.variances[gaussians],
                base.rotation,
            )
            polynomials = (self.means, self.scales, self.mean_degrees, self.scale_degrees)
            parts.append(Gvp(part_base, self.design, self.centre, self.spread, *(p[gaussians] for p in polynomials)))
        return parts

    def _score_all(self, frames: Tensor) -> Tensor:
        """Score each stretch of equal SNR by itself, since the variances are constant within it."""
        scores = frames.new_empty(len(frames), len(self.base.sizes))
        snr = frames[:, -1]
        stretch_lengths = torch.unique_consecutive(snr, return_counts=True)[1].tolist() or [0]
        for stretch, out in zip(frames.split(stretch_lengths), scores.split(stretch_lengths)):
            if not len(stretch):
                continue
            for block, block_out in zip(stretch.split(BLOCK), out.split(BLOCK)):
                mixtures.log_sum_by_state(self._score_at_one_snr(block), self.base.offsets, block_out.T)
        return scores

    def accumulate(self, frames: Tensor, states: Tensor) -> GvpStatistics:
        """Statistics for the states that occur. They are large, so give it few states at a time."""
        zero = frames.new_zeros((), dtype=torch.float64)
        statistics = GvpStatistics(zero, zero.clone(), {})
        for state in states.unique().tolist():
            statistics += self.accumulate_state(frames[states == state], state)
        return statistics

    def accumulate_state(self, frames: Tensor, state: int) -> GvpStatistics:
        """The statistics of one ``state``, from ``frames`` that are all aligned to it."""
        return total(self._accumulate_block(block, state) for block in frames.split(ACCUMULATION_BLOCK))

    def update(self, statistics: GvpStatistics) -> None:
        """Re-estimate the polynomials (eq. 7 and 10) and mixture weights of the states that ``statistics`` holds."""
        self.adopt([self.fit_state(state, sums) for state, sums in statistics.states.items()])

    def fit_state(self, state: int, statistics: StateStatistics) -> StateFit:
        """Fit the polynomials of one ``state`` to its ``statistics``. The model stays as it is."""
        design = self.design
        gaussians = self._gaussians(state)
        penalty = None
        if design.bic_penalty is not None:
            distinct_frames = (statistics.occupancy / design.repeats).clamp(min=MIN_BIC_OCCUPANCY)
            penalty = design.repeats * design.bic_penalty * distinct_frames.log() / 2
        means, mean_degrees = self._fit_means(gaussians, statistics, penalty)
        if design.variance_degree is None:
            scales = self.scales[gaussians].clone()
            scale_degrees = self.scale_degrees[gaussians].clone()
        else:
            scales, scale_degrees = self._fit_scales(gaussians, statistics, penalty)
        return StateFit(
            state=state,
            occupancy=statistics.occupancy,
            static=statistics.static,
            means=means.float(),
            mean_degrees=mean_degrees,
            scales=scales.float(),
            scale_degrees=scale_degrees,
        )

    def adopt(self, fits: Iterable[StateFit]) -> None:
        """Take the polynomials of ``fits``, and re-estimate their states' weights and static dimensions."""
        base = self.base
        weights = base.weights.clone()
        means = base.means.clone()
        variances = base.variances.clone()
        for fit in fits:
            gaussians = self._gaussians(fit.state)
            self.means[gaussians] = fit.means
            self.mean_degrees[gaussians] = fit.mean_degrees
            self.scales[gaussians] = fit.scales
            self.scale_degrees[gaussians] = fit.scale_degrees
            if self.design.update_static:
                static = (gaussians, slice(self.dim, None))
                means[static], variances[static] = self._static_estimates(gaussians, fit)
            floored = (fit.occupancy / fit.occupancy.sum()).clamp(min=WEIGHT_FLOOR)
            weights[gaussians] = (floored / floored.sum()).float()
        base.assign(base.sizes, weights, means, variances)
        self._all_parts = None
        self._plan = None

    def _fit_means(
        self, gaussians: slice, statistics: StateStatistics, penalty: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        variances = (self.base.variances[gaussians, : self.dim] * self._levels(gaussians)).double()
        old = self.means[gaussians]
        return fit_polynomials(
            u=statistics.mean_u,
            k=statistics.mean_k,
            old=old,
            factors=self.factors,
            ridge=self.design.ridge,
            penalty=penalty,
            precision=1 / variances,
        )

    def _fit_scales(
        self, gaussians: slice, statistics: StateStatistics, penalty: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        occupancy = statistics.occupancy[:, None].clamp(min=TINY_OCCUPANCY)
        mean_square = (statistics.scale_k[..., 0] / occupancy).clamp(min=SCALE_FLOOR)
        # A squared residual has twice its mean squared as variance; this puts the fit in nats, as BIC needs.
        precision = 0.5 / mean_square.square()
        return fit_polynomials(
            u=statistics.scale_u,
            k=statistics.scale_k,
            old=self.scales[gaussians],
            factors=1,
            ridge=self.design.ridge,
            penalty=penalty,
            precision=precision,
        )

    def _static_estimates(self, gaussians: slice, fit: StateFit) -> tuple[Tensor, Tensor]:
        """The means and variances of the dimensions without a trajectory, each ``[G, dimensions]``."""
        means = self.base.means[gaussians, self.dim :].double()
        variances = self.base.variances[gaussians, self.dim :].double()
        old_moments = torch.cat([means, variances + means.square()], dim=1)
        occupancy = fit.occupancy[:, None] + STATIC_PRIOR_FRAMES
        means, squares = ((fit.static + STATIC_PRIOR_FRAMES * old_moments) / occupancy).chunk(2, dim=1)
        floor = self.base.variances[:, self.dim :].amin(0)  # no lower than the GMM's floor
        return means.float(), torch.maximum((squares - means.square()).float(), floor)

    def _gaussians(self, state: int) -> slice:
        return slice(*self._offsets[state : state + 2])

    def _levels(self, gaussians: slice) -> Tensor:
        """The scale of each variance at the mean SNR, ``[G, D]``."""
        return self.scales[gaussians, :, 0].clamp(min=SCALE_FLOOR)

    def _split(self, frames: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The observations, and the Vandermonde vectors (eq. 2) of the factors and of the SNR."""
        observed, conditions = frames.split([self.base.means.shape[1], self.factors + 1], dim=1)
        conditions = ((conditions - self.centre) / (CLIP * self.spread)).clamp(-1, 1)

        def powers(values: Tensor, degree: int) -> Tensor:
            columns = [torch.ones_like(values[:, :1])]
            for _ in range(degree):
                columns.append(columns[-1] * values)
            return torch.cat(columns, dim=1)

        return (
            self.base.rotate(observed),
            powers(conditions[:, :-1], self.design.mean_degree),
            powers(conditions[:, -1:], self.design.variance_degree or 0),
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
        inputs = torch.cat([powers[:, :1], powers], dim=1).T.contiguous()  # row 0 is for the observation
        for dim, (common_terms, rare_gaussians, rare_terms) in enumerate(self._planned()):
            inputs[0] = observed[:, dim]
            num_common = common_terms.shape[1]
            residuals = (common_terms * whiten[dim]) @ inputs[:num_common]
            if len(rare_gaussians):
                rare_inputs = inputs[num_common:][: rare_terms.shape[1]]
                residuals.index_add_(0, rare_gaussians, (rare_terms * whiten[dim, rare_gaussians]) @ rare_inputs)
            scores.addcmul_(residuals, residuals, value=-0.5)
        return scores

    def _planned(self) -> list[tuple[Tensor, Tensor, Tensor]]:
        """Split each dimension's mean coefficients, so that a few Gaussians of high degree do not slow down all.

        Returns:
            For each dimension: the coefficients up to the common degree, behind a -1 that subtracts the observation;
            the numbers of the Gaussians of a higher degree; and their further coefficients.
        """
        if self._plan is None or self._plan[0][0].device != self.device:
            plan = []
            for means, degrees in zip(self.means.unbind(1), self.mean_degrees.cpu().unbind(1)):
                common_degree = int(degrees.float().quantile(COMMON_QUANTILE, interpolation="lower"))
                common_size = 1 + common_degree * self.factors
                full_size = 1 + int(degrees.max()) * self.factors
                common_terms = torch.cat([-torch.ones_like(means[:, :1]), means[:, :common_size]], 1)
                rare_gaussians = upload((degrees > common_degree).nonzero()[:, 0], self.device)
                plan.append((common_terms, rare_gaussians, means[rare_gaussians, common_size:full_size]))
            self._plan = plan
        return self._plan

    def _accumulate_block(self, frames: Tensor, state: int) -> GvpStatistics:
        """Eq. 8, with each dimension's variance at the mean SNR divided out of U and k."""
        gaussians = self._gaussians(state)
        observed, powers, snr_powers = self._split(frames)
        targets = observed[:, : self.dim].T
        scales = (self.scales[gaussians] @ snr_powers.T).clamp(min=SCALE_FLOOR)  # [G, D, T]
        variances = self.base.variances[gaussians, : self.dim, None]
        squares = (targets - self.means[gaussians] @ powers.T).square() / variances
        joint = self._static_scores(observed, gaussians) - 0.5 * (squares / scales + scales.log()).sum(1)
        posteriors = joint.softmax(0).double()
        snr_powers = snr_powers.double()
        counted = posteriors * (posteriors > SMALL_POSTERIOR)
        relative_scales = scales / self._levels(gaussians)[..., None]
        if frames.device.type == "cpu":
            variances_vary = bool(self.scale_degrees[gaussians].any())
            mean_sums = pruned_mean_sums
        else:
            variances_vary = self.design.variance_degree is not None
            mean_sums = dense_mean_sums
        mean_u, mean_k = mean_sums(counted, relative_scales if variances_vary else None, powers.double(), targets)
        static = observed[:, self.dim :].double()
        statistics = StateStatistics(
            occupancy=posteriors.sum(1),
            mean_u=mean_u,
            mean_k=mean_k,
            scale_u=weighted_outer_sums(posteriors.T, snr_powers)[:, None],
            scale_k=(posteriors[:, None] * squares) @ snr_powers,
            static=posteriors @ torch.cat([static, static.square()], dim=1),
        )
        log_likelihood = joint.logsumexp(0).double().sum()
        return GvpStatistics(posteriors.new_full((), len(frames)), log_likelihood, {state: statistics})
