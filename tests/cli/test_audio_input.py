"""The forms in which a recogniser takes a recording."""

import io
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import torch
from toy import RATE, speak

from tandem import Recognizer, TandemError
from tandem.recognizer.audio_input import audio_blocks, check_recordings

INTEGERS = np.round(speak(["CAD", "AB"], np.random.default_rng(0)) * 32768).astype(np.int16)
SAMPLES = INTEGERS.astype(np.float32) / 32768


def wav():
    soundfile.write(file := io.BytesIO(), INTEGERS, RATE, format="WAV")
    return file.getvalue()


FORMS = {
    "torchaudio": lambda path: (torch.tensor(SAMPLES)[None].requires_grad_(), RATE),
    "channels first": lambda path: (np.stack([SAMPLES, SAMPLES]), RATE),
    "channels last": lambda path: (np.stack([INTEGERS, INTEGERS], 1), np.int64(RATE)),
    "rate first": lambda path: (RATE, INTEGERS),
    "lists": lambda path: [SAMPLES.tolist(), float(RATE)],
    "bytes": lambda path: wav(),
    "file in memory": lambda path: io.BytesIO(wav()),
    "stream": lambda path: SimpleNamespace(read=io.BytesIO(wav()).read),
    "datasets": lambda path: {"array": SAMPLES.astype(float), "sampling_rate": RATE, "path": "elsewhere.wav"},
    "datasets, not decoded": lambda path: {"bytes": wav(), "path": "elsewhere.wav"},
    "datasets, a path": lambda path: {"bytes": None, "path": str(path)},
    "pipeline": lambda path: {"raw": SAMPLES, "sampling_rate": RATE},
    "torchcodec": lambda path: SimpleNamespace(
        get_all_samples=lambda: SimpleNamespace(data=torch.tensor(SAMPLES)[None], sample_rate=RATE)
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_samples(tmp_path, form):
    (path := tmp_path / "a.wav").write_bytes(wav())
    ((samples, rate),) = audio_blocks(FORMS[form](path))
    assert rate == RATE
    np.testing.assert_array_equal(samples.mean(1), SAMPLES)


def test_a_recogniser_takes_them_and_an_open_file_twice(model, tmp_path):
    recognizer = Recognizer.load(model)
    (path := tmp_path / "a.wav").write_bytes(wav())
    with open(path, "rb") as file:
        recordings = [file, file, *(FORMS[form](path) for form in ("torchaudio", "bytes", "datasets"))]
        assert [recognizer.transcribe(audio) for audio in recordings] == ["CAD AB"] * 5
    with pytest.raises(TandemError, match="A list of recordings is wanted"):
        recognizer.transcribe_speaker(str(path))


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        (SAMPLES, r"without their rate. Give a pair"),
        (None, "NoneType is not a recording. Give a path"),
        (["a.wav", "b.wav"], "list is not a recording"),
        ({"audio": {}, "text": ""}, "Give its value under 'audio'"),
        ({"array": SAMPLES}, "'array' and 'sampling_rate'"),
        ((SAMPLES[None, None], RATE), r"shape \(1, 1, \d+\) are not audio"),
        ((np.zeros((100, 100)), RATE), "are not audio"),
        ((INTEGERS.tolist(), RATE), "do not show their full scale"),
        ((SAMPLES, 16), "16 is not a sample rate"),
        (b"no sound at all", "^The audio: cannot be read as audio"),
        (io.BytesIO(), r"seek\(0\)"),
        (io.StringIO("text"), "not open as a binary file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_anything_else_is_told_what_is_wanted(audio, message):
    with pytest.raises(TandemError, match=message):
        list(audio_blocks(audio))


def test_one_recording_is_not_taken_for_a_list_of_them():
    for one in ("a.wav", wav(), (SAMPLES, RATE), {"bytes": wav()}, io.BytesIO(wav())):
        with pytest.raises(TandemError, match="A list of recordings is wanted"):
            check_recordings(one)
    for several in (("a.wav", "b.wav"), [(SAMPLES, RATE), wav()], np.array(["a.wav"]), []):
        check_recordings(several)
