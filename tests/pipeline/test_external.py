"""Features that another program computed."""

import pickle
import struct

import kaldiio
import numpy as np
import pytest
import soundfile
import torch
from toy import run_job, toy_overrides

from tandem import Experiment, Recognizer, TandemError
from tandem.config.compose import compose_job
from tandem.corpora.stored_features import index_features
from tandem.pipeline.runner import make_runner


@pytest.fixture
def matrices():
    random = np.random.default_rng(0)
    return {name: random.normal(size=(count, 3)).astype(np.float32) for name, count in (("a-1", 12), ("b", 30))}


def write_htk(path, frames, compressed=False):
    """As section 5.10 of the HTK Book describes it, with a period of 20 ms and the kind USER."""
    if not compressed:
        header = struct.pack(">iihh", len(frames), 200_000, 4 * frames.shape[1], 9)
        return path.write_bytes(header + frames.astype(">f4").tobytes())
    high, low = frames.max(0), frames.min(0)
    scales = 2 * 32767 / (high - low)
    offsets = (high + low) * 32767 / (high - low)
    header = struct.pack(">iihh", len(frames) + 4, 200_000, 2 * frames.shape[1], 9 | 0o2000)
    values = (scales * frames - offsets).round().astype(">i2")
    return path.write_bytes(header + np.stack([scales, offsets]).astype(">f4").tobytes() + values.tobytes())


def write_features(folder, form, matrices):
    """Returns the path to give."""
    folder.mkdir(exist_ok=True)
    if form.endswith(("scp", "ark")):
        options = {"text": form.startswith("text"), "compression_method": 2 if "compressed" in form else None}
        kaldiio.save_ark(str(folder / "feats.ark"), matrices, scp=str(folder / "feats.scp"), **options)
        return folder / f"feats.{form[-3:]}"
    for name, frames in matrices.items():
        if form == "npy":
            np.save(folder / f"{name}.npy", frames)
        else:
            write_htk(folder / f"{name}.htk", frames, "compressed" in form)
    return folder


@pytest.mark.parametrize("form", ["scp", "ark", "text ark", "compressed scp", "npy", "htk", "compressed htk"])
def test_each_format_gives_back_its_frames(matrices, tmp_path, form):
    index = index_features((write_features(tmp_path, form, matrices),))
    assert list(index) == list(matrices)
    for name, frames in matrices.items():
        np.testing.assert_allclose(index[name].load(name), frames, atol=0.05 if "compressed" in form else 1e-5)
        assert index[name].frame_seconds == (0.02 if "htk" in form else None)


def test_lhotse_features(toy_corpus, tmp_path):
    from lhotse import CutSet, Fbank, FbankConfig, NumpyFilesWriter, Recording

    cut = Recording.from_file(toy_corpus / "dev/5/1/5-1-0.flac").to_cut()
    extractor = Fbank(FbankConfig(sampling_rate=8000, num_mel_bins=20, frame_shift=0.02))
    stored = cut.compute_and_store_features(extractor, NumpyFilesWriter(tmp_path / "features"))
    CutSet.from_cuts([stored]).to_file(tmp_path / "cuts.jsonl.gz")
    entry = index_features((tmp_path / "cuts.jsonl.gz",))[cut.id]
    np.testing.assert_allclose(entry.load(cut.id), cut.compute_features(extractor), atol=1e-4)
    assert entry.frame_seconds == 0.02


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_list_as_other_programs_save_it(matrices, tmp_path, encoding, newline):
    script = write_features(tmp_path / "données 1", "scp", matrices)
    lines = [line.replace(" ", "\t", 1) + " " for line in script.read_text("utf-8").splitlines()]
    script.write_bytes(newline.join([*lines, "", ""]).encode(encoding))
    np.testing.assert_array_equal(index_features((script,))["a-1"].load("a-1"), matrices["a-1"])


def test_neither_commands_nor_pickles_are_run(tmp_path):
    (tmp_path / "pipe.scp").write_text("a copy-feats ark:x ark:- |\n")
    (tmp_path / "pickle.ark").write_bytes(b"a PKL" + pickle.dumps([1.0]))
    np.save(tmp_path / "a.npy", np.array([[None]]), allow_pickle=True)
    for path, message in {"pipe.scp": "line 1: commands", "pickle.ark": "no Kaldi matrix", ".": "a.npy"}.items():
        with pytest.raises(TandemError, match=message):
            index_features((tmp_path / path,))["a"].load("a")


def external(corpus, folder, path, rate):
    return [
        *toy_overrides(corpus, folder / "store"),
        "features=external",
        f"features.path={path}",
        f"features.frame_rate={rate}",
    ]


@pytest.fixture
def times(toy_corpus):
    """For each utterance, 25 frames a second, which hold their own time."""
    seconds = {path.stem: soundfile.info(path).duration for path in toy_corpus.glob("dev/*/*/*.flac")}
    return {name: np.arange(0.02, length, 0.04, np.float32)[:, None] for name, length in seconds.items()}


def test_frames_at_another_rate_come_to_our_frame_times(toy_corpus, tmp_path, times):
    path = write_features(tmp_path / "features", "npy", times)
    found = Experiment(*external(toy_corpus, tmp_path, path, 25), "features.first_ms=20").features("features")["5-1-0"]
    assert len(found) == len(Experiment(*toy_overrides(toy_corpus, tmp_path / "store")).features("features")["5-1-0"])
    torch.testing.assert_close(found[1:-4, 0], 0.0125 + 0.01 * torch.arange(1, len(found) - 4))


def test_a_missing_utterance_and_a_wrong_length_are_named(toy_corpus, tmp_path, times):
    short = write_features(tmp_path / "short", "npy", {**times, "5-1-3": times["5-1-3"][:-5]})
    with pytest.raises(TandemError, match=r"5-1-3\.npy: 5-1-3 has \d+ frames"):
        Experiment(*external(toy_corpus, tmp_path, short, 25)).features("features")
    (short / "5-1-3.npy").unlink()
    with pytest.raises(TandemError, match="1 utterances of dev have no features: 5-1-3"):
        Experiment(*external(toy_corpus, tmp_path, short, 25)).features("features")


def test_our_own_mfccs_from_an_archive_give_the_same_result(toy_corpus, tmp_path):
    own = Experiment(*toy_overrides(toy_corpus, tmp_path / "store"), "system=mono")
    frames = {
        name: x.numpy() for part in ("train", "dev", "test") for name, x in own.features("features", part).items()
    }
    path = write_features(tmp_path / "features", "scp", frames)
    results = run_job(tmp_path / "run", *external(toy_corpus, tmp_path, path, 100), "system=mono")
    assert results["sets"] == own.run()["sets"]
    with pytest.raises(TandemError, match="cannot make them from audio"):
        Recognizer.load(tmp_path / "run/model").transcribe(toy_corpus / "dev/5/1/5-1-0.flac")


def test_a_list_in_a_named_encoding_is_read(tmp_path, matrices):
    np.save(tmp_path / "a.npy", matrices["b"])
    (tmp_path / "feats.scp").write_text("zoë a.npy\n", "cp1252")
    assert list(index_features((tmp_path / "feats.scp",), "cp1252")) == ["zoë"]


def test_the_flat_start_does_not_take_the_first_column_for_energy(toy_corpus, tmp_path):
    own = Experiment(*toy_overrides(toy_corpus, tmp_path / "store"), "system=mono")
    changed = {name: -frames.roll(-1, 1).numpy() for name, frames in own.features("features", "train").items()}
    path = write_features(tmp_path / "features", "npy", changed)

    def first_labels(overrides):
        job = compose_job(*overrides, "system=mono", "sizes.speeds=[1]")
        return make_runner(job).get(job.steps["flat_start"]).labels

    expected = first_labels(toy_overrides(toy_corpus, tmp_path / "store"))
    np.testing.assert_array_equal(first_labels(external(toy_corpus, tmp_path, path, 100)), expected)


def test_a_set_of_another_width_is_named_before_its_frames_are_needed(toy_corpus, tmp_path, times):
    path = write_features(tmp_path / "features", "npy", {**times, "6-1-0": np.ones((30, 2)), "mean": np.ones(3)})
    with pytest.raises(TandemError, match=r"6-1-0\.npy: the frames of 6-1-0 have 2 values, and most have 1"):
        Experiment(*external(toy_corpus, tmp_path, path, 25)).features("features", "dev")
