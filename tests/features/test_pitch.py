import numpy as np
import pytest
import torch

from tandem.features.mfcc import FilterBank
from tandem.features.pitch import Pitch
from tandem.features.spectrum import Spectrum


@pytest.mark.parametrize("rate", [8000, 16000, 22050])
def test_a_rising_and_a_falling_tone_are_tracked_across_a_pause(rate):
    hertz = np.concatenate(
        [np.geomspace(110, 190, rate // 2), np.full(rate // 4, 200.0), np.geomspace(240, 130, rate // 2)]
    )
    voiced = hertz != 200
    samples = voiced * sum(np.sin(k * 2 * np.pi * np.cumsum(hertz) / rate) / k for k in range(2, 9))  # no fundamental
    waveform = torch.from_numpy(0.1 * samples + 0.003 * np.random.default_rng(0).normal(size=len(hertz))).float()
    spectrum = Spectrum(rate)
    voicing, centred, slope, pitch = Pitch(spectrum)(waveform).T.numpy()
    assert len(pitch) == len(FilterBank(spectrum)(waveform))
    truth = hertz[np.arange(len(pitch)) * spectrum.shift + spectrum.length // 2]
    rising, pause, falling = slice(3, 45), slice(53, 70), slice(78, 120)
    for part in (rising, falling):
        np.testing.assert_allclose(np.exp(pitch[part]), truth[part], rtol=0.04)
        assert voicing[part].mean() > 2 * voicing[pause].mean()
    assert slope[rising].mean() > 0.007 > -0.007 > slope[falling].mean()
    assert centred[3] < 0 < centred[78]


def test_silence_and_clicks_are_finite():
    pitch = Pitch(Spectrum(8000))
    assert pitch(torch.zeros(100)).shape == (0, 4)
    assert pitch(torch.zeros(200)).isfinite().all()
    assert pitch(torch.zeros(8000)).isfinite().all()
