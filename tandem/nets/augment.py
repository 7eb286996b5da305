"""Random changes to training examples ``[B, frames, D]``. Sizes are in standard deviations of each input."""

from dataclasses import dataclass

import torch
from torch import Tensor

MASK_FRAMES = 12  # the length of a masked stretch


@dataclass(frozen=True)
class Augmentation:
    """All but ``input_noise`` are drawn once for an example, as another speaker or channel would act.

    ``input_noise`` adds Gaussian noise to each value, and ``offset_noise`` one Gaussian vector to all frames.
    ``linear_noise`` multiplies the frames by a random matrix near the identity, as an error of adaptation does.
    ``band_mask`` and ``time_mask`` are the expected shares of the dimensions and of the frames that are set to their
    mean, in stretches (SpecAugment, Park et al. 2019). The last ``warped`` dimensions are taken for a filter bank,
    whose axis is stretched or squeezed by up to ``warp``, as another vocal tract would.
    """

    input_noise: float = 0.0
    offset_noise: float = 0.0
    linear_noise: float = 0.0
    band_mask: float = 0.0
    time_mask: float = 0.0
    warp: float = 0.0
    warped: int = 0

    def __call__(self, examples: Tensor, mean: Tensor, scale: Tensor) -> Tensor:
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
            masked = stretches(count, dim, max(round(self.band_mask * dim / 2), 1), self.band_mask, examples.device)
            examples = torch.where(masked[:, None], mean, examples)
        if self.time_mask:
            masked = stretches(count, frames, MASK_FRAMES, self.time_mask, examples.device)
            examples = torch.where(masked[:, :, None], mean, examples)
        return examples


def warpings(count: int, size: int, reach: float, device: torch.device) -> Tensor:
    """Matrices ``[count, size, size]`` that read band ``j`` at ``j`` times a factor within ``reach`` of one."""
    bands = torch.arange(size, device=device)
    factors = 1 + reach * (2 * torch.rand(count, 1, 1, device=device) - 1)
    return (1 - ((factors * bands).clamp(max=size - 1) - bands[:, None]).abs()).clamp(min=0)


def stretches(count: int, size: int, length: int, share: float, device: torch.device) -> Tensor:
    """A mask ``[count, size]`` of runs of ``length``, which may overlap. Each place is in one with chance ``share``."""
    starts = torch.rand(count, size + length - 1, device=device) > (1 - share) ** (1 / length)
    return starts.unfold(1, length, 1).any(2)
