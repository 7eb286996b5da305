"""Random changes to training examples ``[B, frames, D]``. Sizes are in standard deviations of each input."""

from dataclasses import dataclass

import torch
from torch import Tensor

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
        time_mask: Likewise of the frames.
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

    def __call__(self, examples: Tensor, mean: Tensor, scale: Tensor) -> Tensor:
        """Perturb ``examples`` ``[B, frames, D]``, whose ``mean`` and inverse deviation ``scale`` are ``[D]``."""
        count, frames, dim = examples.shape
        if self.warp and self.warped:
            others, bands = examples.split([dim - self.warped, self.warped], dim=2)
            examples = torch.cat([others, bands @ warpings(count, self.warped, self.warp, examples.device)], dim=2)
        if self.linear_noise:
            mixing = torch.randn(count, dim, dim, device=examples.device) * (self.linear_noise / dim**0.5)
            examples = examples + ((examples - mean) * scale) @ mixing / scale
        if self.input_noise:
            examples = examples.addcmul(torch.randn_like(examples), self.input_noise / scale)
        if self.offset_noise:
            examples = examples.addcmul(torch.randn_like(examples[:, :1]), self.offset_noise / scale)
        if self.band_mask:
            mask_width = max(round(self.band_mask * dim / 2), 1)
            masked = stretches(count, dim, mask_width, self.band_mask, examples.device)
            examples = torch.where(masked[:, None], mean, examples)
        if self.time_mask:
            masked = stretches(count, frames, MASK_FRAMES, self.time_mask, examples.device)
            examples = torch.where(masked[:, :, None], mean, examples)
        return examples


def warpings(count: int, size: int, reach: float, device: torch.device) -> Tensor:
    """Matrices ``[count, size, size]`` that read band ``j`` at ``j`` times a factor within ``reach`` of one."""
    bands = torch.arange(size, device=device)
    factors = 1 + reach * (2 * torch.rand(count, 1, 1, device=device) - 1)
    positions = (factors * bands).clamp(max=size - 1)
    distances = (positions - bands[:, None]).abs()
    return (1 - distances).clamp(min=0)  # linear interpolation between the two nearest bands


def stretches(count: int, size: int, length: int, coverage: float, device: torch.device) -> Tensor:
    """Draw a mask ``[count, size]`` of stretches of ``length``, which may overlap and cover ``coverage`` on average."""
    starts = torch.rand(count, size + length - 1, device=device) > (1 - coverage) ** (1 / length)
    return starts.unfold(1, length, 1).any(2)
