"""Held notes against speech."""

import numpy as np
import pytest
import soundfile
from toy import RATE as TOY_RATE
from toy import WORDS, speak

from tandem.audio.music import HELD_SHARE, doubted_in_music, held_share
from tandem.audio.timed import Timed
from tandem.audio.waveform import Piece

RATE = 16000


def harmonics(pitch, rate=RATE):
    """`pitch` has a value in hertz for each sample."""
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    return 0.1 * sum(np.sin(number * phase) / number for number in range(1, 9))


def tune(seconds, rate=RATE):
    notes = 220 * 2 ** (np.random.default_rng(0).permutation(12) / 12)
    return harmonics(np.resize(np.repeat(notes, int(0.45 * rate)), seconds * rate), rate)


def gliding(seconds):
    return harmonics(150 + 30 * np.sin(2 * np.pi * 1.3 * np.arange(seconds * RATE) / RATE))


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_notes_are_held_at_any_rate(rate):
    assert held_share(tune(5, rate), rate) > HELD_SHARE


def test_a_glide_beside_a_hum_a_short_note_and_silence_are_no_music():
    hum = 3 * harmonics(np.full(5 * RATE, 100))
    for samples in (gliding(5) + hum, np.pad(tune(1), 2 * RATE), np.zeros(5 * RATE), np.zeros(0)):
        assert held_share(samples, RATE) < HELD_SHARE / 2


def test_real_speech_is_no_music(speech):
    paths = sorted(speech.glob("an4/wav/an4test_clstk/*/*"))[::3]
    assert max(held_share(*soundfile.read(path)) for path in paths) < 0.8 * HELD_SHARE


def test_only_the_words_in_music_lose_their_confidence(caplog):
    piece = Piece(np.concatenate([gliding(5), tune(5), gliding(5)])[:, None], RATE, start=100.0)
    words = [Timed("a", start, start + 0.5, 0.9) for start in (101, 106, 108, 114.5)]
    assert [word.confidence for word in doubted_in_music(words, piece, "a.wav")] == [0.9, 0, 0, 0.9]
    assert "a.wav: the sound between 106.0 and 108.5 s" in caplog.text


def test_the_toy_corpus_passes_for_speech():
    random = np.random.default_rng(0)
    spoken = (speak(random.choice(list(WORDS), 16), random) for _ in range(10))
    assert max(held_share(samples, TOY_RATE) for samples in spoken) < 0.8 * HELD_SHARE
