"""Training the warp classifier (Welling, Ney and Kanthak 2002): a grid search, then one mixture for each factor."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from tandem.distributed.statistics import total
from tandem.features.bands import BandFrontEnd
from tandem.features.spectrum import ENERGY_FLOOR
from tandem.models import mixtures
from tandem.models.gmm import Gmm, GmmStatistics
from tandem.runtime.threads import thread_map
from tandem.training.progress import Report
from tandem.transforms.warp_factor import WarpClassifier, normalised

ROUNDS = 3  # of fitting the search's model and searching
STEPS = 4  # of EM after each doubling of the classifier's mixture
RIDGE = 1e-3  # added to the diagonal of the frames' covariance, so that its log-determinant is finite


class Sample(NamedTuple):
    """Some speech of one speaker."""

    spectra: Sequence[Tensor]  # the power [T, bins] of each utterance
    classes: Tensor  # [N], the phone state of each frame, or -1 outside speech

    def frames(self, front_end: BandFrontEnd, filters: Tensor) -> Tensor:
        """The normalised features ``[N, 2 D]`` of all utterances, under the warped ``filters`` ``[bins, bands]``."""
        energies = [(power @ filters.to(power)).clamp(min=ENERGY_FLOOR) for power in self.spectra]
        return normalised([front_end.from_bands(bands) for bands in energies])


def search_warps(front_end: BandFrontEnd, samples: Sequence[Sample], factors: Sequence[float]) -> list[float]:
    """Each speaker's most likely factor under one Gaussian for each class, which is refitted to the warped speech.

    Half the log-determinant of the warped frames' covariance stands in for the Jacobian of the warp.

    Args:
        front_end: Gives the filter bank at each warp factor.
        samples: One for each speaker.
        factors: The grid of warp factors; 1 is no warp.
    """
    filters = {factor: front_end.filters_at(factor) for factor in (1.0, *factors)}

    def speech(sample: Sample, factor: float) -> tuple[Tensor, Tensor]:
        is_speech = sample.classes >= 0
        return sample.frames(front_end, filters[factor])[is_speech], sample.classes[is_speech]

    def likelihood(sample: Sample, factor: float) -> float:
        frames, classes = speech(sample, factor)
        covariance = frames.T.cov(correction=0) + RIDGE * torch.eye(frames.shape[1], device=frames.device)
        log_likelihoods = model.shares(model.expand(frames), classes).log_likelihoods
        return float(log_likelihoods.mean() + 0.5 * covariance.logdet())

    def best_factor(sample: Sample) -> float:
        return max(factors, key=lambda factor: likelihood(sample, factor))

    chosen = [1.0] * len(samples)
    example = speech(samples[0], 1.0)[0]
    num_classes = max(int(sample.classes.max()) for sample in samples) + 1
    model = Gmm.blank(num_classes, example.shape[1]).to(example.device)
    for _ in range(ROUNDS):
        model.update(total(model.accumulate(*speech(sample, factor)) for sample, factor in zip(samples, chosen)))
        chosen = list(thread_map(best_factor, samples, "search warps"))
    return chosen


def train_warp_classifier(
    front_end: BandFrontEnd,
    samples: Sequence[Sample],
    factors: Sequence[float],
    gaussians: int,
    report: Report,
    seed: int = 0,
) -> WarpClassifier:
    """Train one mixture for each VTLN warp factor, to choose a speaker's factor from unwarped speech.

    Each factor's mixture learns from all speakers, warped to sound like one who needs that factor. With only its own
    few speakers, a mixture would learn their voices. All mixtures take their frames' posteriors from a UBM of
    normalised speech, so that they differ by the warp alone.

    Args:
        front_end: Gives the filter bank at each warp factor.
        samples: One for each speaker.
        factors: The grid of warp factors; 1 is no warp.
        gaussians: In each factor's mixture.
        report: Takes the mean and the deviation of the searched factors, and the classifier's mean absolute error.
        seed: Of the perturbations of split Gaussians.
    """
    searched = search_warps(front_end, samples, factors)
    neutral = [sample.frames(front_end, front_end.filters_at(warp)) for sample, warp in zip(samples, searched)]
    ubm = _mixture(torch.cat(neutral), gaussians, seed)
    parts = (ubm.sizes, ubm.weights, ubm.means, ubm.variances)
    sizes, weights, means, variances = (torch.cat([part] * len(factors)) for part in parts)
    model = Gmm(sizes, weights, means, variances)

    def accumulate(speaker: int) -> GmmStatistics:
        neutral_frames = neutral[speaker]
        states = neutral_frames.new_zeros(len(neutral_frames), dtype=torch.long)
        rows, components, posteriors, _ = ubm.shares(ubm.expand(neutral_frames), states)
        moments = torch.zeros_like(model.natural, dtype=torch.float64)
        for out, factor in zip(moments.chunk(len(factors)), factors):
            frames = samples[speaker].frames(front_end, front_end.filters_at(searched[speaker] / factor))
            mixtures.add_rows(out, components, model.expand(frames), rows, posteriors)
        return GmmStatistics(moments.new_tensor(len(neutral_frames)), moments.new_zeros(()), moments)

    model.update(total(thread_map(accumulate, range(len(samples)), "warp classifier")))
    scores = [model.score(sample.frames(front_end, front_end.filters)).sum(0) for sample in samples]
    warps = torch.tensor(searched)
    found = torch.tensor([factors[int(by_factor.argmax())] for by_factor in scores])
    spread = float((warps - warps.mean()).square().mean().sqrt())
    error = float((found - warps).abs().mean())
    report(1, {"mean_factor": float(warps.mean()), "factor_spread": spread, "classifier_error": error})
    return WarpClassifier(model, factors)


def _mixture(frames: Tensor, gaussians: int, seed: int) -> Gmm:
    """A UBM of ``frames`` ``[N, D]``, grown by doubling."""
    model = Gmm.blank(1, frames.shape[1]).to(frames.device)
    generator = torch.Generator().manual_seed(seed)
    states = frames.new_zeros(len(frames), dtype=torch.long)
    for power in range((gaussians - 1).bit_length() + 1):
        model.split(states.new_tensor([min(2**power, gaussians)]), generator)
        for _ in range(STEPS):
            model.update(model.accumulate(frames, states))
    return model
