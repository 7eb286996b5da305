import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter1d

from tandem.features.bands import Warped
from tandem.features.mfcc import FilterBank, Mfcc
from tandem.features.mrasta import Mrasta
from tandem.features.msg import Msg
from tandem.features.plp import Plp
from tandem.features.spectrum import Spectrum
from tandem.steps import features, front_ends
from tandem.training.vtln import Sample, search_warps, train_warp_classifier

RATE = 8000
SPECTRUM = Spectrum(RATE)
FORMANTS = [(300, 2200), (700, 1200), (350, 800), (500, 1800), (600, 2500)]
FACTORS = [round(0.8 + 0.02 * step, 2) for step in range(21)]


def vowels(scale, seed):
    """Whispered vowels whose formants are `scale` times as high, and each frame's vowel."""
    random = np.random.default_rng(seed)
    order, hertz = random.permutation(np.arange(40) % len(FORMANTS)), np.fft.rfftfreq(1600, 1 / RATE)
    shapes = [sum(np.exp(-0.5 * ((hertz / scale - peak) / 90) ** 2) for peak in FORMANTS[vowel]) for vowel in order]
    waveform = np.concatenate([np.fft.irfft(np.fft.rfft(random.normal(size=1600)) * (0.02 + s)) for s in shapes])
    return torch.from_numpy(0.1 * waveform).float(), torch.from_numpy(np.repeat(order, 20)[1:-1])


@pytest.mark.parametrize("front_end", [FilterBank(SPECTRUM), Mfcc(FilterBank(SPECTRUM)), Plp(SPECTRUM), Msg(SPECTRUM)])
def test_a_warp_undoes_a_scaling_of_frequency_in_every_front_end(front_end):
    warped, plain, high = Warped(front_end), front_end(vowels(1, 0)[0]), vowels(1 / 0.88, 0)[0]
    distances = [(warped(high, torch.tensor([[factor]])) - plain).square().mean() for factor in FACTORS]
    assert FACTORS[np.argmin(distances)] == pytest.approx(0.88, abs=0.021)
    assert torch.equal(warped(high, torch.ones(1, 1)), front_end(high))


def test_the_search_and_the_classifier_recover_artificial_warps():
    front_end, true = Mfcc(FilterBank(SPECTRUM)), [0.9, 0.94, 0.98, 1.0, 1.0, 1.02, 1.06, 1.1]
    speakers = [vowels(1 / factor, seed) for seed, factor in enumerate(true)]
    samples = [Sample([SPECTRUM(waveform, torch.eye(129))], classes) for waveform, classes in speakers]
    assert search_warps(front_end, samples, FACTORS) == pytest.approx(true, abs=0.021)
    classifier = train_warp_classifier(front_end, samples, FACTORS, 8, lambda *_: None)
    for factor in (0.84, 0.96, 1.16):  # the outer two lie beyond all training speakers
        assert classifier.classify([front_end(vowels(1 / factor, 99)[0])]) == pytest.approx(factor, abs=0.021)
    assert classifier.classify([torch.zeros(0, 13)]) == 1


def test_mrasta_is_gaussian_derivatives_and_ignores_the_channel():
    bands, widths = torch.randn(300, 6), [1.8, 6.0]
    frames = Mrasta(widths)(bands)
    filtered = frames[:, :24].unflatten(1, (4, 6))
    for index, (order, width) in enumerate((order, width) for order in (1, 2) for width in widths):
        theirs = gaussian_filter1d(bands.numpy(), width, 0, order, mode="nearest", truncate=8)
        assert np.corrcoef(filtered[:, index].flatten(), theirs.flatten())[0, 1] > 0.9999
    torch.testing.assert_close(frames[:, 24:28], filtered[:, 0, 2:] - filtered[:, 0, :4])
    torch.testing.assert_close(Mrasta(widths)(bands + 5 * torch.randn(6)), frames, atol=1e-4, rtol=0)
    assert Mrasta([0.8, 1.2, 1.8])(torch.zeros(0, 20)).shape == (0, 228)


def test_the_disk_estimate_knows_how_wide_mrasta_is():
    step = features.Mrasta(input=front_ends.FilterBank(sample_rate=16000, bands=9), widths=(1.0, 2.0))
    assert step.estimated_width(runner=None) == Mrasta(step.widths)(torch.zeros(3, 9)).shape[1]
