"""Finding surplus silence, and the way back to a recording's times."""

import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import fftconvolve, lfilter, resample_poly
from toy import RATE, speak

from tandem.audio.audible import band_power
from tandem.audio.levels import runs_of
from tandem.audio.silence import find_silence, pauses_are_occasional, surplus_silence
from tandem.audio.silence_report import SilenceCut
from tandem.audio.timed import Timed
from tandem.audio.waveform import pieces, shorten


def sentence(seed=0):
    """Chords at -20 dB, with pauses of noise at -40 dB."""
    return speak(["CAD", "AB", "BCA"], np.random.default_rng(seed))


def hiss(seconds, decibels):
    return np.random.default_rng(1).normal(size=int(seconds * RATE)) * 10 ** (decibels / 20)


@given(st.integers(0, 99), st.lists(st.integers(800, 20_000), min_size=3, max_size=3), st.sampled_from([0, 8 / 32768]))
def test_digital_silence_goes_to_the_sample_and_times_lead_back(seed, lengths, level):
    speech = sentence(seed)
    lead, muted, tail = (np.full(length, level) for length in lengths)
    recording = np.concatenate([lead, speech[:3000], muted, speech[3000:], tail])
    shortened, timeline = shorten(recording[:, None], RATE, start=7.0)
    np.testing.assert_array_equal(shortened[:, 0], speech)
    times = np.arange(len(speech)) / RATE
    for restored in (timeline.starts(times), timeline.ends(times + 1 / RATE) - 1 / RATE):
        np.testing.assert_array_equal(recording[np.round((restored - 7) * RATE).astype(int)], speech)


@pytest.mark.parametrize("decibels", [-80, -55, -40])
def test_long_hiss_goes_and_the_speech_stays(decibels):
    parts = [hiss(5, decibels), sentence(), hiss(5, decibels), sentence(1), hiss(2, decibels)]
    masks = np.split(surplus_silence(np.concatenate(parts), RATE), np.cumsum([len(part) for part in parts]))
    assert not masks[1].any()
    assert not masks[3].any()
    assert (~masks[0]).sum() + (~masks[2]).sum() + (~masks[4]).sum() < 1.2 * RATE


def test_hiss_far_below_the_pauses_goes_with_no_margin():
    speech = np.concatenate([sentence(), hiss(0.4, -55), sentence(1)])
    muted = np.insert(speech, 4000, hiss(3, -80))
    np.testing.assert_array_equal(muted[~surplus_silence(muted, RATE)], speech)


def test_a_file_with_no_speech_goes_whole():
    for samples in (np.zeros(RATE), hiss(3, -60)):
        assert surplus_silence(samples, RATE).all()


def test_ordinary_soft_noisy_and_short_speech_is_untouched():
    speech = np.concatenate([sentence(seed) for seed in range(4)])
    noisy = speech + hiss(60, -15)[: len(speech)]
    for samples in (speech, speech / 1000, noisy, speech[:100], speech[:0], np.append(hiss(0.1, -3), speech / 30)):
        assert not surplus_silence(samples, RATE).any()


def test_long_pauses_stay_only_if_they_are_few_and_short():
    plain = [(np.tile(sentence(seed), 3), RATE) for seed in range(9)]

    def paused(seconds):
        return np.append(hiss(seconds, -60), plain[0][0]), RATE

    assert surplus_silence(*paused(2)).any()
    assert pauses_are_occasional([*plain, paused(2)])
    assert not pauses_are_occasional([*plain, paused(10)])
    assert not pauses_are_occasional([*plain, *[paused(1.5)] * 3])
    assert not pauses_are_occasional([paused(2)])
    muted = np.append(np.zeros(RATE), paused(2)[0])
    assert surplus_silence(muted, RATE, pauses_matter=lambda: False).sum() == RATE


def test_real_speech_is_untouched_but_for_long_lead_ins(speech):
    cut = []
    for path in sorted((speech / "an4/wav").rglob("*.flac")):
        samples, rate = soundfile.read(path, dtype="float32")
        cut.append(surplus_silence(samples, rate).any())
    assert len(cut) > 1000
    assert np.mean(cut) < 0.005


def test_a_word_does_not_swallow_a_silence_at_its_edge():
    speech = np.tile(sentence(), 3)
    _, timeline = shorten(np.insert(speech, RATE, np.zeros(5 * RATE))[:, None], RATE)
    words = [Timed("a", 0.5, 1.03), Timed("b", 1.03, 1.5)]
    assert timeline.between(words).restore(words) == [Timed("a", 0.5, 1.03), Timed("b", 6.03, 6.5)]
    interrupted = [Timed("a", 0.5, 1.5)]
    assert timeline.between(interrupted).restore(interrupted) == [Timed("a", 0.5, 6.5)]


def test_frames_return_to_their_times():
    speech = sentence()[:8000]
    _, timeline = shorten(np.insert(speech, [0] * 800 + [4000] * 1600 + [8000] * 800, 0)[:, None], RATE)
    frames = timeline.restore_frames(torch.arange(100)[:, None], 140, 0.01)
    assert frames[:, 0].tolist() == [0] * 10 + [*range(50)] + [50] * 20 + [*range(50, 100)] + [99] * 10


def test_the_silence_of_a_long_recording_is_skipped():
    speech = sentence()
    recording = np.concatenate([speech, hiss(200, -40), speech, hiss(100, -40)])
    found = list(pieces(((block[:, None], RATE) for block in np.array_split(recording, 20)), "name"))
    assert sum(piece.seconds for piece in found) <= 60
    for start in (0, 200 + len(speech) / RATE):
        assert any(piece.start <= start + 0.5 < piece.start + piece.seconds for piece in found)
    assert found[-1].start + found[-1].seconds == pytest.approx(len(recording) / RATE)
    assert [piece.seconds for piece in pieces([(np.zeros((100 * RATE, 1)), RATE)], "name")] == [0]


def at_level(samples, decibels):
    """Scaled so that the loud frames have this level. Also gives a mask of the samples within 10 dB of it."""
    samples = samples[: len(samples) // 160 * 160]
    power = samples.reshape(-1, 160).var(1)
    level = power[power > power.max() / 100].mean()
    return samples / np.sqrt(level) * 10 ** (decibels / 20), np.repeat(power > level / 10, 160)


@pytest.fixture(scope="module")
def voices(speech):
    """A sentence of one speaker, and some 25 s of another, at the toy corpus's rate."""
    first, second = sorted((speech / "librispeech/dev").iterdir())[:2]
    paths = [sorted(first.rglob("*.opus"))[:1], sorted(second.rglob("*.opus"))[:4]]
    joined = [np.concatenate([soundfile.read(path)[0] for path in files]) for files in paths]
    return [resample_poly(samples, RATE, 16000) for samples in joined]


@pytest.mark.parametrize(
    ("level", "snr", "pole", "echo_seconds"),
    [(-55, 15, 0, 0), (-45, 5, 0, 0), (-70, 10, 0, 0), (-55, 0, 0.98, 0), (-55, 10, 0, 0.8)],
    ids=["far", "in hiss", "very soft", "in rumble", "in a hall"],
)
def test_a_soft_speaker_after_a_loud_one_is_kept_and_the_pause_after_is_not(voices, level, snr, pole, echo_seconds):
    random = np.random.default_rng(0)
    echo = 0.2 * random.normal(size=int(echo_seconds * RATE)) * np.logspace(0, -3, int(echo_seconds * RATE))
    loud, _ = at_level(voices[0], -20)
    soft, is_speech = at_level(fftconvolve(voices[1], np.append(1, echo)), level)
    clean = np.concatenate([loud, soft, np.zeros(8 * RATE)])
    noise = lfilter([1], [1, -pole], random.normal(size=len(clean)))
    silence = find_silence(clean + noise / noise.std() * 10 ** ((level - snr) / 20), RATE, lambda: True)
    lost, lost_by_level = (mask[len(loud) :][: len(soft)][is_speech].mean() for mask in silence)
    assert lost < 0.02 < 0.2 < lost_by_level
    assert silence.surplus[-7 * RATE :].all()


def test_no_piece_of_a_long_recording_is_skipped_that_holds_a_soft_speaker(voices):
    loud, _ = at_level(voices[0], -20)
    soft, _ = at_level(np.resize(voices[1], 100 * RATE), -65)
    recording = np.append(loud, soft) + hiss(200, -68)[: len(loud) + len(soft)]
    assert sum(piece.skipped for piece in pieces([(recording[:, None], RATE)], "name")) == 0


def test_skipped_pieces_are_counted_and_the_switch_keeps_them():
    recording = np.concatenate([sentence(), hiss(100, -40), sentence(), hiss(100, -40)])
    seconds = len(recording) / RATE
    found = list(pieces([(recording[:, None], RATE)], "name"))
    total = sum((piece.silence_cut(shorten(piece.samples, RATE)[1]) for piece in found), SilenceCut())
    assert total.seconds == pytest.approx(seconds)
    assert 198 < total.cut_seconds < 200
    kept = pieces([(recording[:, None], RATE)], "name", cut_silence=False)
    assert sum(piece.seconds for piece in kept) == pytest.approx(seconds)


def test_a_click_keeps_no_more_of_a_pause_than_its_level_does():
    pause = hiss(8, -70)
    pause[4 * RATE + 150 : 4 * RATE + 170] += 0.01 * np.hanning(20)
    silence = find_silence(np.append(sentence(), pause), RATE, lambda: True)
    np.testing.assert_array_equal(silence.surplus, silence.by_level)


@pytest.mark.parametrize("rate", [1000, 8000, 44100])
def test_a_tone_has_its_power_in_its_band(rate):
    power = band_power(0.2 * np.sin(2 * np.pi * 300 * np.arange(rate) / rate), rate)
    assert power[2:-2, 0] == pytest.approx(0.2**2 / 2, rel=1e-3)
    assert power[2:-2, 1:].sum() < 1e-6


def test_cutting_by_level_stays_as_the_stored_keys_assume():
    """A set that is cut as `by_level` says has no hash in its keys. If this fails, stores would give stale frames."""
    parts = [np.zeros(900), hiss(5, -55), sentence(), hiss(3, -55), sentence(1) / 30, hiss(2, -55)]
    by_level = find_silence(np.concatenate(parts), RATE, lambda: True).by_level
    assert runs_of(by_level).tolist() == [[0, 39300], [52100, 74900], [84100, 100360]]
