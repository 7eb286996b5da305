import math

import numpy as np
import pytest
import torch
from scipy.linalg import solve_toeplitz

from tandem.features.msg import Msg, gain_control
from tandem.features.plp import Plp, band_centres, bark
from tandem.features.snr import Snr
from tandem.features.spectrum import Spectrum

SPECTRUM = Spectrum(8000, preemphasis=0)
TIME = torch.arange(24000) / 8000


def tone(hertz):
    return torch.sin(2 * math.pi * hertz * TIME)


def test_plp_equals_levinson_and_the_cepstral_recursion():
    plp, waveform = Plp(SPECTRUM, lifter=0), 0.1 * tone(700) + 0.05 * tone(1900) + 0.003 * torch.randn(24000)
    loudness = plp.loudness(plp.spectrum(waveform, plp.filters))[7].double().numpy()
    correlation = np.fft.ifft(np.r_[loudness, loudness[-2:0:-1]]).real
    a = solve_toeplitz(correlation[:12], correlation[1:13])
    cepstra = [np.log(correlation[0] - a @ correlation[1:13])]
    for n in range(1, 13):
        cepstra.append(a[n - 1] + sum(k / n * cepstra[k] * a[n - k - 1] for k in range(1, n)))
    np.testing.assert_allclose(plp(waveform)[7], cepstra, atol=1e-3)


def test_loudness_peaks_in_a_tones_band_and_grows_by_the_cube_root():
    plp = Plp(SPECTRUM)
    quiet, loud = (plp.loudness(SPECTRUM(level * tone(1000), plp.filters))[5] for level in (0.05, 0.4))
    assert quiet.argmax() == (band_centres(SPECTRUM) - bark(torch.tensor(1000.0))).abs().argmin()
    assert float(loud.max() / quiet.max()) == pytest.approx(4, rel=1e-3)


def test_gain_control_obeys_its_feedback_equation():
    inputs = np.random.default_rng(0).normal(size=(50, 3)) * 100
    outputs = gain_control(inputs, 0.9)
    gain = inputs / outputs
    np.testing.assert_allclose(gain[1:], 0.9 * gain[:-1] + 0.1 * np.abs(outputs[1:]))
    np.testing.assert_allclose(gain_control(np.full((9, 1), 49.0), 0.9), 7)


def test_msg_separates_slow_and_fast_modulations():
    def swing(hertz):
        features = Msg(SPECTRUM)(0.2 * tone(1000) * (1 + 0.5 * tone(hertz)))[100:-20]
        assert features.shape[1] == 28
        return features[:, 6].std(), features[:, 20].std()

    (slow_in_low, slow_in_band), (fast_in_low, fast_in_band) = swing(3), swing(13)
    assert slow_in_low > 5 * fast_in_low
    assert fast_in_band > slow_in_band


@pytest.mark.parametrize("decibels", [0, 10, 20])
def test_snr_is_estimated_from_the_signal(decibels):
    speech = 0.1 * math.sqrt(2) * tone(500) * (TIME % 1 < 0.6)
    estimate = Snr(SPECTRUM)(speech + 0.1 * 10 ** (-decibels / 20) * torch.randn(24000))
    assert estimate.shape == (298, 1)
    assert float(estimate[0]) == pytest.approx(decibels, abs=2)


@pytest.mark.parametrize("kind", [Plp, Msg, Snr])
@pytest.mark.parametrize(("samples", "frames"), [(80, 0), (200, 1), (2000, 23)])
def test_silence_and_clicks_are_finite(kind, samples, frames):
    features = kind(Spectrum(8000, dither=0))(torch.zeros(samples))
    assert len(features) == frames
    assert features.isfinite().all()
