"""Pitch features for tonal languages, after Ghahremani and others (2014): every frame gets a pitch, voiced or not."""

import numba
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent
from tandem.runtime.transfers import upload
from tandem.transforms.base import Transform
from tandem.transforms.context import Deltas

RATE = 4000  # hertz: the signal is resampled to this before it is correlated
CUT_OFF = 1000  # hertz: and low-pass filtered at this
LOWEST_HZ = 50.0
HIGHEST_HZ = 400.0
CANDIDATES = 140  # pitches between those two, evenly spaced in log pitch
SINC_REACH = 5  # samples on each side, when the correlation is interpolated
BALLAST = 0.05  # of the mean energy: the correlation of quieter frames shrinks, so that the track runs through them
TINY_ENERGY = 1e-30  # digital silence would otherwise divide by zero
LONG_LAG_COST = 10.0  # for each second of lag, against halving the pitch
JUMP_COST = 2.0  # times the squared change in log pitch
NORMALISING_FRAMES = 151  # the window of the local mean of log pitch
WEIGHT_POWER = 4  # a frame's weight in that mean is this power of its NCCF, so that voiced frames decide it
WEIGHT_FLOOR = 1e-4  # added to the weight, so that an unvoiced stretch has a mean too
VOICING_OFFSET = 1.0001  # this and the power are those of Kaldi's voicing feature, whose sign is the opposite
VOICING_POWER = 0.15
BLOCK = 2048  # frames correlated at once


@persistent
class Pitch(Transform):
    """Tracks the pitch of a waveform ``[N]``, in the frames that ``spectrum`` cuts.

    It gives ``[T, 4]``: voicing, log pitch less its local mean, the delta of log pitch, and log pitch in hertz.
    """

    def __init__(self, spectrum: Spectrum) -> None:
        super().__init__()
        self.spectrum = spectrum
        self.slope = Deltas(order=1)

    def forward(self, waveform: Tensor) -> Tensor:
        if len(waveform) < self.spectrum.length:
            return waveform.new_zeros(0, 4)
        log_candidates = torch.linspace(np.log(LOWEST_HZ), np.log(HIGHEST_HZ), CANDIDATES, device=waveform.device)
        candidates_hz = log_candidates.exp()
        plain, damped = self._correlations(waveform, RATE / candidates_hz)
        costs = 1 - damped * (1 - LONG_LAG_COST / candidates_hz)
        jump_cost = JUMP_COST * float(log_candidates[1] - log_candidates[0]) ** 2
        track = upload(_track(costs.cpu().numpy(), jump_cost), waveform.device)
        log_pitch = log_candidates[track]
        nccf = plain.gather(1, track[:, None])[:, 0].clamp(-1, 1)
        voicing = 1 - (VOICING_OFFSET - nccf) ** VOICING_POWER
        normalised = log_pitch - _local_mean(log_pitch, nccf)
        delta = self.slope(log_pitch[:, None])[:, 1]
        return torch.stack([voicing, normalised, delta, log_pitch], dim=1)

    def _correlations(self, waveform: Tensor, lags: Tensor) -> tuple[Tensor, Tensor]:
        """The normalised cross-correlation (NCCF) ``[T, lags]`` without and with ballast; lags count at ``RATE``."""
        from torchaudio.functional import resample

        spectrum = self.spectrum
        longest_lag = int(RATE / LOWEST_HZ) + SINC_REACH
        rolloff = 2 * CUT_OFF / min(RATE, spectrum.sample_rate)
        signal = resample(waveform, spectrum.sample_rate, RATE, rolloff=rolloff)
        length = int(RATE * spectrum.window_ms / 1000)
        num_frames = 1 + (len(waveform) - spectrum.length) // spectrum.shift
        starts = torch.arange(num_frames, device=waveform.device) * spectrum.shift * RATE // spectrum.sample_rate
        spans = pad(signal, (0, length + longest_lag)).unfold(0, length + longest_lag, 1)
        ballast = (BALLAST * length * signal.var(unbiased=False)).square()
        distance = torch.arange(longest_lag + 1, device=lags.device)[:, None] - lags
        interpolation = distance.sinc() * (distance / SINC_REACH).sinc() * (distance.abs() < SINC_REACH)
        results = []
        for block_starts in starts.split(BLOCK):
            windows = spans[block_starts]
            windows = windows - windows[:, :length].mean(1, keepdim=True)
            windows = windows.unfold(1, length, 1)  # [frames, whole lags, length]
            products = (windows @ windows[:, 0, :, None])[..., 0]
            energies = windows.square().sum(2)
            scales = [(energies[:, :1] * energies + extra + TINY_ENERGY).rsqrt() for extra in (0, ballast)]
            results.append(torch.stack([products * scale @ interpolation for scale in scales]))
        plain, damped = torch.cat(results, dim=1)
        return plain, damped


def _local_mean(log_pitch: Tensor, nccf: Tensor) -> Tensor:
    """The moving average ``[T]`` of ``log_pitch``, weighted towards frames with a high ``nccf``."""
    weight = nccf.clamp(min=0) ** WEIGHT_POWER + WEIGHT_FLOOR
    terms = torch.stack([weight * log_pitch, weight])
    averages = avg_pool1d(terms[None], NORMALISING_FRAMES, stride=1, padding=NORMALISING_FRAMES // 2)[0]
    return averages[0] / averages[1]


@numba.njit(cache=True, nogil=True)
def _track(costs: np.ndarray, jump: float) -> np.ndarray:
    """The Viterbi path through ``costs`` ``[T, K]``, where moving by ``n`` candidates costs ``jump n^2``."""
    frames, size = costs.shape
    backpointers = np.zeros((frames, size), np.int16)
    best = np.zeros(size)
    for t in range(frames):
        previous = best.copy()
        source = 0
        for k in range(size):  # the cost of a jump is convex, so the best source never falls as k rises
            best[k] = np.inf
            for j in range(source, size):
                value = previous[j] + jump * (j - k) * (j - k)
                if value < best[k]:
                    best[k] = value
                    source = j
            best[k] = best[k] + costs[t, k]
            backpointers[t, k] = source
    path = np.empty(frames, np.int64)
    path[-1] = best.argmin()
    for t in range(frames - 1, 0, -1):
        path[t - 1] = backpointers[t, path[t]]
    return path
