"""Multi-resolution RASTA (Hermansky and Fousek 2005)."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.transforms.base import Transform
from tandem.transforms.context import filter_in_time

HALF_LENGTH = 50  # frames on each side


@persistent
class Mrasta(Transform):
    """Filters log band energies ``[T, B]`` in time with the first and second derivatives of Gaussians.

    The differences between the bands on either side follow, which gives ``[T, 2 len(widths) (2 B - 2)]``.
    Every filter sums to zero, so a fixed channel has no effect.

    Args:
        widths: The Gaussians' standard deviations, in frames.
    """

    taps: Tensor

    def __init__(self, widths: Sequence[float]) -> None:
        super().__init__()
        self.widths = widths
        time = torch.arange(-HALF_LENGTH, HALF_LENGTH + 1.0) / torch.tensor(list(widths))[:, None]
        gaussian = (-0.5 * time.square()).exp()
        first_derivatives = time * gaussian
        second_derivatives = (time.square() - 1) * gaussian
        taps = torch.cat([first_derivatives, second_derivatives])
        taps -= taps.mean(1, keepdim=True)
        self.register_buffer("taps", taps / taps.abs().amax(1, keepdim=True))

    def forward(self, bands: Tensor) -> Tensor:
        filtered = filter_in_time(bands, self.taps).unflatten(1, (len(self.taps), bands.shape[1]))
        across_bands = filtered[..., 2:] - filtered[..., :-2]
        return torch.cat([filtered.flatten(1), across_bands.flatten(1)], dim=1)
