"""Pitch features for tonal languages, after Ghahremani and others (2014): every frame gets a pitch, voiced or not."""

import numba
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent
from tandem.transforms.base import Transform
from tandem.transforms.context import Deltas

RATE, CUT_OFF = 4000, 1000  # hertz: the signal that is correlated
LOWEST_HZ = 50.0
HIGHEST_HZ = 400.0
CANDIDATES = 140
SINC_REACH = 5  # samples on each side, when the correlation is interpolated
BALLAST = 0.05  # of the mean energy: the correlation of quieter frames shrinks, so that the track runs through them
LONG_LAG_COST = 10.0  # for each second of lag, against halving the pitch
JUMP_COST = 2.0  # times the squared change in log pitch
NORMALISING_FRAMES = 151
BLOCK = 2048


@persistent
class Pitch(Transform):
    """``[T, 4]``: voicing, log pitch less its local mean, the slope of log pitch, and log pitch in hertz."""

    def __init__(self, spectrum: Spectrum) -> None:
        super().__init__()
        self.spectrum = spectrum
        self.slope = Deltas(order=1)

    def forward(self, waveform: Tensor) -> Tensor:
        if len(waveform) < self.spectrum.length:
            return waveform.new_zeros(0, 4)
        logs = torch.linspace(np.log(LOWEST_HZ), np.log(HIGHEST_HZ), CANDIDATES, device=waveform.device)
        plain, damped = self._correlations(waveform, RATE / logs.exp())
        costs = 1 - damped * (1 - LONG_LAG_COST / logs.exp())
        track = torch.from_numpy(_track(costs.cpu().numpy(), JUMP_COST * float(logs[1] - logs[0]) ** 2)).to(logs.device)
        pitch = logs[track]
        correlation = plain.gather(1, track[:, None])[:, 0].clamp(-1, 1)
        weight = correlation.clamp(min=0) ** 4 + 1e-4
        sums = avg_pool1d(torch.stack([weight * pitch, weight])[None], NORMALISING_FRAMES, 1, NORMALISING_FRAMES // 2)[
            0
        ]
        voicing = 1 - (1.0001 - correlation) ** 0.15
        return torch.stack([voicing, pitch - sums[0] / sums[1], self.slope(pitch[:, None])[:, 1], pitch], dim=1)

    def _correlations(self, waveform: Tensor, lags: Tensor) -> tuple[Tensor, Tensor]:
        """The normalised cross-correlation ``[T, lags]``, without and with the ballast."""
        from torchaudio.functional import resample

        spectrum = self.spectrum
        longest = int(RATE / LOWEST_HZ) + SINC_REACH
        signal = resample(waveform, spectrum.sample_rate, RATE, rolloff=2 * CUT_OFF / min(RATE, spectrum.sample_rate))
        length = int(RATE * spectrum.window_ms / 1000)
        count = 1 + (len(waveform) - spectrum.length) // spectrum.shift
        starts = torch.arange(count, device=waveform.device) * spectrum.shift * RATE // spectrum.sample_rate
        spans = pad(signal, (0, length + longest)).unfold(0, length + longest, 1)
        ballast = (BALLAST * length * signal.var(unbiased=False)).square()
        distance = torch.arange(longest + 1, device=lags.device)[:, None] - lags
        sinc = distance.sinc() * (distance / SINC_REACH).sinc() * (distance.abs() < SINC_REACH)
        results = []
        for own in starts.split(BLOCK):
            windows = spans[own]
            windows = (windows - windows[:, :length].mean(1, keepdim=True)).unfold(1, length, 1)
            products = (windows @ windows[:, 0, :, None])[..., 0]
            energies = windows.square().sum(2)
            scales = [(energies[:, :1] * energies + extra + 1e-30).rsqrt() for extra in (0, ballast)]
            results.append(torch.stack([products * scale @ sinc for scale in scales]))
        plain, damped = torch.cat(results, dim=1)
        return plain, damped


@numba.njit(cache=True, nogil=True)
def _track(costs: np.ndarray, jump: float) -> np.ndarray:
    """The Viterbi path through ``costs`` ``[T, K]``, where moving by ``n`` candidates costs ``jump n^2``."""
    frames, size = costs.shape
    back = np.zeros((frames, size), np.int16)
    best = np.zeros(size)
    for t in range(frames):
        before = best.copy()
        source = 0
        for k in range(size):  # the cost of a jump is convex, so the best source never falls as k rises
            best[k] = np.inf
            for j in range(source, size):
                value = before[j] + jump * (j - k) * (j - k)
                if value < best[k]:
                    best[k] = value
                    source = j
            best[k] = best[k] + costs[t, k]
            back[t, k] = source
    path = np.empty(frames, np.int64)
    path[-1] = best.argmin()
    for t in range(frames - 1, 0, -1):
        path[t - 1] = back[t, path[t]]
    return path
