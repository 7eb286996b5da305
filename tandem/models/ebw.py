"""A GMM's response to a discriminative criterion: the extended Baum-Welch update, and fMPE's indirect gradient.

Moments are ``[G, 1 + 2 D]``, as in ``GmmStatistics``.
"""

import torch
from torch import Tensor

from tandem.models.gmm import Gmm, variance_floor

WEIGHT_PRIOR_FRAMES = 10.0  # I-smoothing of a state's weights, towards their present values
WEIGHT_ROUNDS = 50  # of the weights' fixed-point iteration
WEIGHT_FLOOR = 1e-5  # keeps the log of a weight finite
MIN_D = 1e-6  # frames: a Gaussian with no statistics would otherwise divide by zero
FLOOR_MARGIN = 1.01  # a variance within this factor of the floor counts as floored


def expected_moments(model: Gmm) -> Tensor:
    """The expected moments ``[G, 1 + 2 D]`` of one frame drawn from each Gaussian."""
    means = model.means.double()
    return torch.cat([torch.ones_like(means[:, :1]), means, model.variances + means.square()], dim=1)


def update_ebw(
    model: Gmm, numerator: Tensor, denominator: Tensor, prior: Tensor, smoothing: float, damping: float = 2.0
) -> None:
    """Update ``model`` in place by extended Baum-Welch (Povey and Woodland 2002). Pooled variances stay as they are.

    Args:
        model: The GMM under which the moments were accumulated.
        numerator: The numerator moments, ``[G, 1 + 2 D]``.
        denominator: The denominator moments, ``[G, 1 + 2 D]``.
        prior: The moments that I-smoothing draws towards, ``[G, 1 + 2 D]``. They are scaled to one frame each.
        smoothing: I-smoothing's tau: how many frames like those of ``prior`` are added to the numerator.
        damping: E. Each Gaussian's D is E times its denominator occupancy, or twice the least D that keeps its
            variances positive, whichever is larger.
    """
    model_moments = expected_moments(model)
    prior = (prior + model_moments) / (prior[:, :1] + 1)  # the one frame more serves Gaussians that have none
    count, first, second = _centred(model, numerator + smoothing * prior - denominator)
    variances = model.variances.double()
    least_d = _least_d(count, first, second, variances)
    d = torch.maximum(2 * least_d, damping * denominator[:, :1]).clamp(min=MIN_D)
    mean_step = first / (count + d)
    if not model.pooled:
        global_moments = model.weights.double() @ model_moments / len(model.sizes)
        floor = variance_floor(global_moments, model.variance_floor)
        unfloored = (second + d * variances) / (count + d) - mean_step.square()
        variances = torch.maximum(unfloored, torch.minimum(floor, variances))
    weights = updated_weights(model.weights, model.owner, len(model.sizes), numerator[:, 0], denominator[:, 0])
    model.assign(model.sizes, weights, model.means + mean_step, variances)


def _least_d(count: Tensor, first: Tensor, second: Tensor, variances: Tensor) -> Tensor:
    """The D ``[G, 1]`` above which all of a Gaussian's new variances are positive, from its centred moments.

    One is positive when ``(second + D variance)(count + D) > first^2``, so this is the larger root of a quadratic.
    """
    half_linear_term = (second / variances + count) / 2
    constant_term = (second * count - first.square()) / variances
    discriminant = (half_linear_term.square() - constant_term).clamp(min=0)
    return (discriminant.sqrt() - half_linear_term).amax(1, keepdim=True)


def moment_gradient(model: Gmm, difference: Tensor, aligned: Tensor) -> Tensor:
    """Differentiate the criterion with respect to the ML moments, for fMPE's indirect gradient: ``[G, 1 + 2 D]``.

    It follows ``Gmm.update`` backwards: through the variance floor, then the pull towards the pooled variance, then
    each Gaussian's own mean and variance. Occupancies get no gradient.

    Args:
        model: The maximum-likelihood estimate from ``aligned``.
        difference: The numerator moments less the denominator moments, ``[G, 1 + 2 D]``.
        aligned: The moments of the frames under their alignment, ``[G, 1 + 2 D]``.
    """
    count, first, second = _centred(model, difference)
    means = model.means.double()
    variances = model.variances.double()
    occupancy = aligned[:, :1]
    by_mean = first / variances
    by_variance = 0.5 * (second / variances - count) / variances
    frames = occupancy.sum()
    with torch.enable_grad():
        global_moments = (aligned.sum(0) / frames).requires_grad_()
        floor = variance_floor(global_moments, model.variance_floor)
    is_floored = variances <= FLOOR_MARGIN * floor.detach()
    (by_global_moments,) = torch.autograd.grad(floor, global_moments, (by_variance * is_floored).sum(0))
    by_variance = by_variance * ~is_floored
    pooled_share = 1.0 if model.pooled else model.variance_prior / (occupancy + model.variance_prior + MIN_D)
    by_own_variance = (1 - pooled_share) * by_variance + (pooled_share * by_variance).sum(0) * occupancy / frames
    by_own_moments = torch.cat([0 * count, by_mean - 2 * means * by_own_variance, by_own_variance], dim=1)
    return by_own_moments / occupancy.clamp(min=1) + by_global_moments / frames


def _centred(model: Gmm, moments: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Counts ``[G, 1]``, and sums and sums of squares ``[G, D]`` about the model's means."""
    means = model.means.double()
    count = moments[:, :1]
    first, second = moments[:, 1:].chunk(2, dim=1)
    return count, first - count * means, second - 2 * means * first + count * means.square()


def updated_weights(
    weights: Tensor, state_of: Tensor, num_states: int, numerator: Tensor, denominator: Tensor
) -> Tensor:
    """Maximise ``sum numerator log w - denominator w / w_old`` within each state, by Povey's fixed-point iteration.

    Args:
        weights: The present weights ``[G]`` of Gaussians or sub-states, which sum to one within each state.
        state_of: The state of each, ``[G]``.
        num_states: The number of tied states.
        numerator: The numerator occupancies, ``[G]``.
        denominator: The denominator occupancies, ``[G]``.
    """
    weights = weights.double()
    numerator = numerator + WEIGHT_PRIOR_FRAMES * weights
    cost = denominator / weights
    zero_by_state = weights.new_zeros(num_states)
    below_top_cost = zero_by_state.scatter_reduce(0, state_of, cost, "amax")[state_of] - cost
    for _ in range(WEIGHT_ROUNDS):
        weights = numerator + below_top_cost * weights
        weights = (weights / zero_by_state.index_add(0, state_of, weights)[state_of]).clamp(min=WEIGHT_FLOOR)
    return weights / zero_by_state.index_add(0, state_of, weights)[state_of]
