"""Supervised adaptation of GMMs: MLLR of the means (Leggetter and Woodland 1995), then MAP (Gauvain and Lee 1994).

MAP moves only the Gaussians that the speech visits, and a few minutes visit few. So its prior is the model after
MLLR, which moves them all.
"""

from collections.abc import Sequence
from copy import deepcopy

import torch
from torch import Tensor

from tandem.distributed.statistics import weighted_outer_sums
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import GARBAGE, SILENCE, Lexicon
from tandem.models.base import AcousticModel
from tandem.models.fused import Fused
from tandem.models.gmm import Gmm
from tandem.search.aligner import Aligner, GraphCache
from tandem.search.engine import Engine

MLLR_PRIOR_FRAMES = 500.0  # of speech that the model fits already: with little real speech, the transform stays small
RIDGE = 1e-6  # of the mean diagonal, for a class of fewer Gaussians than dimensions


def gmms_in(model: AcousticModel, columns: slice = slice(0, None)) -> list[tuple[Gmm, slice]]:
    """The GMMs that ``model`` is or fuses, each with the columns of a frame that it scores."""
    if isinstance(model, Gmm):
        return [(model, columns)]
    found = []
    if isinstance(model, Fused):
        start = columns.start
        for part, dim in zip(model.models, model.dims):
            found += gmms_in(part, slice(start, start + dim))
            start += dim
    return found


def mllr_means(prior: Gmm, moments: Tensor, members: Tensor) -> Tensor:
    """Estimate the MLLR transform of one regression class, and return the class's transformed means ``[M, D]``.

    Args:
        prior: The unadapted model.
        moments: The ``GmmStatistics.moments`` ``[G, 1 + 2 D]`` of the adaptation data. ``MLLR_PRIOR_FRAMES`` are
            added to them, evenly and at the prior's means.
        members: The numbers ``[M]`` of the Gaussians in the class.
    """
    means = prior.means[members].double()
    precisions = 1 / prior.variances[members].double()
    occupancy = moments[members, :1]
    sums = moments[members, 1 : 1 + means.shape[1]]
    extended = torch.nn.functional.pad(means, (0, 1), value=1)
    # Row i of the transform less the identity solves quadratic[i] w = linear[i].
    quadratic = weighted_outer_sums((occupancy + MLLR_PRIOR_FRAMES / len(means)) * precisions, extended)
    linear = ((sums - occupancy * means) * precisions).T @ extended
    diagonal = quadratic.diagonal(dim1=1, dim2=2)
    diagonal += RIDGE * diagonal.mean(1, keepdim=True)
    transform_less_identity = torch.linalg.solve(quadratic, linear[..., None])[..., 0]
    return means + extended @ transform_less_identity.T


def map_update(model: Gmm, prior: Gmm, prior_means: Tensor, moments: Tensor, prior_frames: float) -> None:
    """Set a GMM's weights, means and variances to their MAP estimates.

    No variance falls below the prior's least in its dimension, and pooled variances stay as they are.

    Args:
        model: The GMM that is changed in place.
        prior: Gives the prior's weights and variances.
        prior_means: The means ``[G, D]`` of the prior, in place of those of ``prior``.
        moments: The ``GmmStatistics.moments`` ``[G, 1 + 2 D]`` of the adaptation data.
        prior_frames: MAP's tau: how many frames the prior of each Gaussian is worth.
    """
    occupancy = moments[:, :1]
    sums, squares = moments[:, 1:].chunk(2, dim=1)
    variances = prior.variances.double()
    means = (sums + prior_frames * prior_means) / (occupancy + prior_frames)
    if not prior.pooled:
        mean_squares = (squares + prior_frames * (variances + prior_means.square())) / (occupancy + prior_frames)
        variances = torch.maximum(mean_squares - means.square(), variances.amin(0))
    counts = occupancy[:, 0] + prior_frames * prior.sizes[prior.owner] * prior.weights
    state_counts = counts.new_zeros(len(prior.sizes)).index_add_(0, prior.owner, counts)
    model.assign(prior.sizes, counts / state_counts[prior.owner], means, variances)


def adapt_model(
    prior: AcousticModel,
    hmm: Hmm,
    lexicon: Lexicon,
    utterances: Sequence[tuple[Tensor, Sequence[int]]],
    engine: Engine,
    prior_frames: float,
    iterations: int,
    mllr: bool = True,
) -> AcousticModel:
    """A copy of ``prior`` with its GMMs adapted.

    Args:
        prior: A model in which ``gmms_in`` finds some.
        hmm: The topology, tree and transitions that ``prior`` was trained with.
        lexicon: Pronounces the transcripts.
        utterances: The frames ``[T, D]`` and the word numbers of each. Frames of unknown words are not used.
        engine: The search engine that aligns the utterances, again in each of the ``iterations``.
        prior_frames: MAP's tau: how many frames the prior of each Gaussian is worth.
        iterations: Each estimates afresh from the prior, on the alignment of the one before.
        mllr: Whether the prior's means are transformed first, those of speech and of silence apart.
    """
    model = deepcopy(prior)
    graphs: GraphCache = {}
    state_phone = torch.from_numpy(hmm.tree.state_phone).to(prior.device)
    for _ in range(iterations):
        moments = [torch.zeros_like(gmm.natural, dtype=torch.float64) for gmm, _ in gmms_in(model)]
        aligner = Aligner(model, hmm, lexicon, engine, graphs=graphs)
        for frames, words in utterances:
            (path,) = aligner([frames], [words])
            if path is None:
                continue
            states = torch.from_numpy(hmm.labels.state[path.labels]).long().to(prior.device)
            known = state_phone[states] != GARBAGE
            for gmm_moments, (gmm, columns) in zip(moments, gmms_in(model)):
                gmm_moments += gmm.accumulate(frames[known][:, columns].contiguous(), states[known]).moments
        for gmm_moments, (gmm, _), (original, _) in zip(moments, gmms_in(model), gmms_in(prior)):
            means = original.means.double()
            if mllr:
                in_silence = state_phone[original.owner] == SILENCE
                for members in (in_silence, ~in_silence):
                    means[members] = mllr_means(original, gmm_moments, members.nonzero()[:, 0])
            map_update(gmm, original, means, gmm_moments, prior_frames)
    return model
