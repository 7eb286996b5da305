"""What `transcribe`, `align` and `extract` write, as other tools read it."""

import gc
import json
import struct
import tracemalloc

import kaldiio
import lhotse
import numpy as np
import pytest
import soundfile
from praatio import textgrid
from toy import RATE, WORDS, speak

from tandem import Recognizer
from tandem.cli.align import align
from tandem.cli.extract import extract
from tandem.cli.transcribe import transcribe
from tandem.config.compose import compose_job
from tandem.evaluation.wer import count_errors
from tandem.pipeline.runner import make_runner
from tandem.recognizer import trained_system as module
from tandem.steps.data import Split


def test_transcribing_gives_times_and_confidences_and_survives_a_bad_file(trained, timed, capsys):
    model = str(trained[0] / "model")
    with pytest.raises(SystemExit, match="1"):
        transcribe([model, "missing.wav", timed, "--one-speaker", "--format=json"])
    output = capsys.readouterr()
    result = json.loads(output.out)
    assert (result["audio"], result["text"]) == (timed, "CAD AB")
    assert "missing.wav" in output.err
    assert [word[key] for word in result["words"] for key in ("start", "end")] == pytest.approx(
        [0.3, 0.6, 0.8, 1], abs=0.045
    )
    assert all(0.9 < word["confidence"] <= 1 for word in result["words"])
    transcribe([model, timed, "--format=ctm"])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [(*line[:2], float(line[2]), line[4]) for line in lines] == [
        ("a_take", "1", w["start"], w["text"]) for w in result["words"]
    ]


def test_speakers_are_adapted_as_given(trained, toy_corpus, tmp_path, capsys, monkeypatch):
    files, sizes, real = (
        [toy_corpus / f"train/{s}/1/{s}-1-{t}.flac" for t in range(2) for s in (1, 2)],
        [],
        Recognizer.decode,
    )
    (tmp_path / "utt2spk").write_text("".join(f"{path.stem} {path.stem[0]}\n" for path in files))
    monkeypatch.setattr(
        Recognizer, "decode", lambda self, audio, **how: sizes.append(list(audio)) or real(self, audio, **how)
    )
    transcribe([str(trained[0] / "model"), *map(str, files), f"--speakers={tmp_path / 'utt2spk'}"])
    assert sorted(sizes) == [list(map(str, files[::2])), list(map(str, files[1::2]))]
    assert [line.split("\t")[0] for line in capsys.readouterr().out.splitlines()] == list(map(str, files))


def test_alignments_as_ctm_and_textgrid(trained, timed, tmp_path, capsys):
    soundfile.write(short := tmp_path / "short.wav", np.zeros(400), RATE)
    short.with_suffix(".lab").write_text("CAD CAD")
    with pytest.raises(SystemExit, match="1"):
        align([str(trained[0] / "model"), str(short), timed, "-o", str(tmp_path / "out")])
    assert "short.wav: The transcript does not align" in capsys.readouterr().err
    grid = textgrid.openTextgrid(str(tmp_path / "out/a_take.TextGrid"), False, "error")
    assert (grid.maxTimestamp, [entry.label for entry in grid.getTier("words").entries]) == (1.2, ["Cad", "ab"])
    phones = grid.getTier("phones").entries
    assert [entry.start for entry in phones] == pytest.approx([0.3, 0.4, 0.5, 0.8, 0.9], abs=0.045)
    lines = [line.split() for line in (tmp_path / "out/phones.ctm").read_text().splitlines()]
    assert [(float(line[2]), line[4]) for line in lines] == [
        (entry.start, label) for entry, label in zip(phones, "cadab")
    ]


def read_htk(path):
    frames, period, width, kind = struct.unpack(">iihh", path.read_bytes()[:12])
    assert (period, kind) == (100_000, 9)
    return np.fromfile(path, ">f4", offset=12).reshape(frames, width // 4)


READERS = {
    "kaldi": lambda folder: kaldiio.load_scp(str(folder / "feats.scp")),
    "htk": lambda folder: {path.stem: read_htk(path) for path in folder.glob("*.htk")},
    "numpy": lambda folder: {path.stem: np.load(path) for path in folder.glob("*.npy")},
    "lhotse": lambda folder: {
        cut.id: lhotse.validate(cut, read_data=True) or cut.load_features()
        for cut in lhotse.load_manifest(folder / "cuts.jsonl.gz")
    },
}


@pytest.mark.parametrize("form", READERS)
def test_extracted_features_are_those_that_the_run_decoded(trained, tmp_path, form):
    folder, overrides = trained
    extract([str(folder / "model"), *overrides, "--set=dev", f"--format={form}", "-o", str(tmp_path)])
    job, found = compose_job(*overrides), READERS[form](tmp_path)
    runner, dev = make_runner(job), Split(corpus=job.data, set="dev")
    assert len(found) == 10
    for utterance, frames in zip(runner.get(dev).utterances, job.system.features.extract(runner, dev)):
        np.testing.assert_allclose(found[utterance.id], frames, atol=1e-4)


def test_a_long_recording_is_transcribed_in_bounded_memory(trained, tmp_path, monkeypatch):
    monkeypatch.setattr(module, "GROUP_SECONDS", 40)
    random, recognizer = np.random.default_rng(0), Recognizer.load(trained[0] / "model")
    sentences = random.choice(list(WORDS), (900, 2))
    soundfile.write(
        tmp_path / "long.flac", samples := np.concatenate([speak(words, random) for words in sentences]), RATE
    )
    soundfile.write(tmp_path / "third.flac", samples[: len(samples) // 3], RATE)
    recognizer.transcribe((samples[:RATE], RATE))
    peaks = []
    for name in ("third", "long"):
        gc.collect()
        tracemalloc.start()
        (words,) = recognizer.recognize([tmp_path / f"{name}.flac"])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    errors = count_errors(sentences.ravel(), [word.text for word in words])
    assert errors.deletions == 0  # no cut loses a word
    assert errors.wer < 1
    assert words[-1].end == pytest.approx(len(samples) / RATE, abs=0.4)
    assert peaks[1] - peaks[0] < 2 * samples.size  # the other two thirds of them would take four bytes each
