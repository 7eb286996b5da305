"""A GMM's response to a discriminative criterion: the extended Baum-Welch update, and fMPE's indirect gradient.

Moments are ``[G, 1 + 2 D]``, as in ``GmmStatistics``.
"""

import torch
from torch import Tensor

from tandem.models.gmm import Gmm, variance_floor

WEIGHT_PRIOR_FRAMES = 10.0  # I-smoothing of a state's weights, towards their present values
WEIGHT_ROUNDS = 50
WEIGHT_FLOOR = 1e-5


def own_moments(model: Gmm) -> Tensor:
    """Of one frame drawn from each Gaussian."""
    means = model.means.double()
    return torch.cat([torch.ones_like(means[:, :1]), means, model.variances + means.square()], dim=1)


def update_ebw(
    model: Gmm, numerator: Tensor, denominator: Tensor, prior: Tensor, smoothing: float, damping: float = 2.0
) -> None:
    """Povey and Woodland (2002). I-smoothing adds ``smoothing`` frames like those of ``prior`` to the numerator.

    Each Gaussian's D is ``damping`` (E) times its denominator count, or twice what keeps its variances positive.
    """
    own = own_moments(model)
    prior = (prior + own) / (prior[:, :1] + 1)  # the one frame more serves Gaussians that have none
    count, first, second = _centred(model, numerator + smoothing * prior - denominator)
    variances = model.variances.double()
    # The new variance is positive when (second + D variance)(count + D) > first^2.
    half = (second / variances + count) / 2
    least = ((half.square() - (second * count - first.square()) / variances).clamp(min=0).sqrt() - half).amax(1, True)
    constant = torch.maximum(2 * least, damping * denominator[:, :1]).clamp(min=1e-6)
    shift = first / (count + constant)
    if not model.pooled:
        floor = variance_floor(model.weights.double() @ own / len(model.sizes), model.variance_floor)
        new = (second + constant * variances) / (count + constant) - shift.square()
        variances = torch.maximum(new, torch.minimum(floor, variances))
    model.assign(model.sizes, _weights(model, numerator[:, 0], denominator[:, 0]), model.means + shift, variances)


def moment_gradient(model: Gmm, difference: Tensor, aligned: Tensor) -> Tensor:
    """The criterion's gradient with respect to the ``aligned`` moments, of which ``model`` is the ML estimate.

    ``difference`` is the numerator less the denominator. Counts and floored variances get no gradient.
    """
    count, first, second = _centred(model, difference)
    means = model.means.double()
    variances = model.variances.double()
    frames = aligned[:, :1]
    by_mean = first / variances
    by_variance = 0.5 * (second / variances - count) / variances
    if model.pooled:
        by_variance = by_variance.sum(0) * frames / frames.sum()
    by_variance *= variances > 1.01 * variance_floor(aligned.sum(0) / frames.sum(), model.variance_floor)
    return torch.cat([0 * count, by_mean - 2 * means * by_variance, by_variance], dim=1) / frames.clamp(min=1)


def _centred(model: Gmm, moments: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Counts ``[G, 1]``, and sums and sums of squares ``[G, D]`` about the model's means."""
    means = model.means.double()
    count = moments[:, :1]
    first, second = moments[:, 1:].chunk(2, dim=1)
    return count, first - count * means, second - 2 * means * first + count * means.square()


def _weights(model: Gmm, numerator: Tensor, denominator: Tensor) -> Tensor:
    """Maximise ``sum numerator log w - denominator w / w_old`` within each state, by Povey's fixed-point iteration."""
    owner = model.owner
    weights = model.weights.double()
    numerator = numerator + WEIGHT_PRIOR_FRAMES * weights
    cost = denominator / weights
    blank = weights.new_zeros(len(model.sizes))
    lift = blank.scatter_reduce(0, owner, cost, "amax")[owner] - cost
    for _ in range(WEIGHT_ROUNDS):
        weights = numerator + lift * weights
        weights = (weights / blank.index_add(0, owner, weights)[owner]).clamp(min=WEIGHT_FLOOR)
    return weights / blank.index_add(0, owner, weights)[owner]
