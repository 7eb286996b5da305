"""Random changes to training examples ``[B, frames, D]``. Sizes are in standard deviations of each input."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.nets.draws import GLOBAL_DRAWS, Draws

MASK_FRAMES = 12  # the length of a masked stretch


@dataclass(frozen=True)
class Augmentation:
    """Perturbs a batch of examples.

    All but ``input_noise`` are drawn once for an example, as another speaker or channel would act.

    Args:
        input_noise: The size of Gaussian noise that is added to each value.
        offset_noise: The size of one Gaussian vector that is added to all frames.
        linear_noise: The size of the change from a random matrix near the identity, as an error of adaptation makes.
        band_mask: The expected fraction of the dimensions that are set to their mean, in stretches (SpecAugment,
            Park et al. 2019).
        time_mask: The expected fraction of the frames that are masked.
        warp: The filter bank's axis is stretched or squeezed by up to this fraction, as another vocal tract would.
        warped: How many of the last dimensions are taken for that filter bank.
    """

    input_noise: float = 0.0
    offset_noise: float = 0.0
    linear_noise: float = 0.0
    band_mask: float = 0.0
    time_mask: float = 0.0
    warp: float = 0.0
    warped: int = 0

    def __call__(self, examples: Tensor, mean: Tensor, scale: Tensor, draws: Draws = GLOBAL_DRAWS) -> Tensor:
        """Perturb ``examples`` ``[B, frames, D]``, whose ``mean`` and inverse deviation ``scale`` are ``[D]``."""
        count, frames, dim = examples.shape
        if self.warp and self.warped:
            others, bands = examples.split([dim - self.warped, self.warped], dim=2)
            factors = 1 + self.warp * (2 * draws.uniform([count], examples) - 1)
            examples = torch.cat([others, bands @ warpings(factors, self.warped)], dim=2)
        if self.linear_noise:
            mixing = draws.normal([count, dim, dim], examples) * (self.linear_noise / dim**0.5)
            examples = examples + ((examples - mean) * scale) @ mixing / scale
        if self.input_noise:
            examples = examples.addcmul(draws.normal(examples.shape, examples), self.input_noise / scale)
        if self.offset_noise:
            examples = examples.addcmul(draws.normal([count, 1, dim], examples), self.offset_noise / scale)
        if self.band_mask:
            mask_width = max(round(self.band_mask * dim / 2), 1)
            masked = stretches(draws.uniform([count, dim + mask_width - 1], examples), mask_width, self.band_mask)
            examples = torch.where(masked[:, None], mean, examples)
        if self.time_mask:
            masked = stretches(draws.uniform([count, frames + MASK_FRAMES - 1], examples), MASK_FRAMES, self.time_mask)
            examples = torch.where(masked[:, :, None], mean, examples)
        return examples


def warpings(factors: Tensor, size: int) -> Tensor:
    """Matrices ``[B, size, size]`` that read band ``j`` at ``j`` times each of the ``factors`` ``[B]``."""
    bands = torch.arange(size, device=factors.device)
    positions = (factors[:, None, None] * bands).clamp(max=size - 1)
    distances = (positions - bands[:, None]).abs()
    return (1 - distances).clamp(min=0)  # linear interpolation between the two nearest bands


def stretches(uniform: Tensor, length: int, coverage: float) -> Tensor:
    """A mask ``[B, N]`` of stretches of ``length``, which may overlap and cover ``coverage`` on average.

    ``uniform`` ``[B, N + length - 1]`` has a random number for each place where one may start.
    """
    starts = uniform > (1 - coverage) ** (1 / length)
    return starts.unfold(1, length, 1).any(2)
