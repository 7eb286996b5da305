"""Lhotse's cuts as its own methods make them, Shar, and recipes."""

import json

import numpy as np
import pytest
import soundfile
from lhotse import CutSet, Fbank, FbankConfig, Recording, RecordingSet, SupervisionSegment, SupervisionSet
from lhotse.augmentation import Tempo
from lhotse.features.io import NumpyFilesWriter
from toy import RATE, sets_of

from tandem import TandemError
from tandem.cli.check import check
from tandem.config.compose import compose_job
from tandem.corpora.cuts import load_cut
from tandem.corpora.manifests import read_utterances, utterances_of
from tandem.corpora.stored_features import find_features, index_features
from tandem.pipeline.runner import make_runner
from tandem.steps.own_corpora import Manifests

RAMP = np.arange(6 * RATE) / (8 * RATE)
TURNS = {"a": (0, 2.5), "b": (1.5, 4.5), "c": (3, 3.5), "d": (5, 6)}


@pytest.fixture
def meeting(tmp_path):
    soundfile.write(tmp_path / "meeting.wav", RAMP, RATE)
    turns = [SupervisionSegment(n, "meeting", a, b - a, 0, text=n, speaker=n) for n, (a, b) in TURNS.items()]
    recordings = RecordingSet.from_recordings([Recording.from_file(tmp_path / "meeting.wav")])
    return CutSet.from_manifests(recordings, SupervisionSet.from_segments(turns))


def assert_are_the_turns(cuts):
    assert sorted(cut.id for cut in cuts) == list(TURNS)
    for cut in cuts:
        start, end = (int(RATE * time) for time in TURNS[cut.id])
        np.testing.assert_allclose(load_cut(cut, RATE), RAMP[start:end], atol=1e-4)


def test_overlapping_and_overhanging_supervisions_are_read_once_and_whole(meeting):
    for cuts in (meeting, meeting.trim_to_supervisions(), meeting.cut_into_windows(2), meeting.cut_into_windows(0.25)):
        assert_are_the_turns(utterances_of([cuts.to_eager()], "cuts"))


def test_a_neighbour_whose_own_cut_is_in_another_set_stays_out(meeting, caplog):
    only_a = CutSet.from_cuts(list(meeting.trim_to_supervisions())[:1])
    assert [cut.id for cut in utterances_of([only_a], "cuts")] == ["a"]
    assert "supervisions b lie only partly in the cuts" in caplog.text


def test_shar(meeting, tmp_path):
    for name in ("train", "dev", "test"):
        (folder := tmp_path / "shar" / name).mkdir(parents=True)
        meeting.trim_to_supervisions().to_shar(folder, {"recording": "flac"}, shard_size=3)
    (tmp_path / "meeting.wav").unlink()
    assert_are_the_turns(sets_of(tmp_path, "data=lhotse", f"data.root={tmp_path / 'shar'}")["test"].cuts())


def test_check_lists_all_the_problems_of_manifests(meeting, tmp_path, capsys):
    (cut,) = meeting
    cut.supervisions[0].text = None
    cut.supervisions[1].duration = 9
    cut.supervisions[3].duration = 1.3
    CutSet.from_cuts([cut]).to_file(tmp_path / "cuts_train.jsonl")
    good = (tmp_path / "cuts_train.jsonl").read_text()
    (tmp_path / "cuts_dev.jsonl").write_text(f"{good}{{\n{{}}\n")
    (tmp_path / "cuts_test.jsonl").write_text(good.replace("meeting.wav", "gone.wav"))
    soundfile.write(tmp_path / "meeting.wav", RAMP, 2 * RATE)
    with pytest.raises(SystemExit, match="True"):
        check(["data=lhotse", f"data.root={tmp_path}", f"store={tmp_path / 'store'}"])
    report = capsys.readouterr().out
    for problem in [
        "supervision a has no text",
        "supervision b (1.5 to 10.5 s) does not lie within",
        "d end up to 0.5 s after",
        "cuts_dev.jsonl, line 2",
        "cuts_dev.jsonl, line 3",
        "gone.wav: there is no such file",
        "meeting.wav: has 3 s at 16000 Hz",
        "sampled at 8000 Hz and the features at 16000 Hz",
    ]:
        assert problem in report


@pytest.mark.parametrize(
    ("name", "form", "encoding"),
    [
        ("cuts.jsonl", "{}\r\n\r\n \r\n", "utf-8-sig"),
        ("CUTS.JSONL", "{}", "utf-8"),
        ("cuts.jsonl", "[\n{}\n]", "utf-16"),
        ("cuts.json", "[{}]", "cp1252"),
    ],
)
def test_manifests_as_editors_save_them(meeting, tmp_path, name, form, encoding):
    (cut,) = meeting
    cut.supervisions[0].text = "café"
    (tmp_path / name).write_bytes(form.format(json.dumps(cut.to_dict(), ensure_ascii=False)).encode(encoding))
    cuts = read_utterances([tmp_path / name], encoding="cp1252")
    assert_are_the_turns(cuts)
    assert cuts[0].supervisions[0].text == "café"


@pytest.mark.parametrize(
    ("field", "value"), [("start", "1.5"), ("start", None), ("duration", float("nan")), ("channel", 0.0)]
)
def test_a_value_that_is_no_fit_number_is_named(meeting, tmp_path, field, value):
    (fields,) = meeting.to_dicts()
    fields["supervisions"][1][field] = value
    (tmp_path / "cuts.jsonl").write_text(json.dumps(fields))
    with pytest.raises(TandemError, match=f"cuts.jsonl: the {field} of b is {value!r}"):
        read_utterances([tmp_path / "cuts.jsonl"])


def test_a_recipe_that_writes_into_its_output_folder(tmp_path):
    for name in ("train", "dev", "test"):
        for kind in ("sph", "stm"):
            (tmp_path / "ted/legacy" / name / kind).mkdir(parents=True)
        soundfile.write(tmp_path / f"ted/legacy/{name}/sph/{name}.sph", RAMP, RATE, format="NIST")
        (tmp_path / f"ted/legacy/{name}/stm/{name}.stm").write_text(f"{name} 1 {name} 1.0 2.0 <o,f0,male> hi there\n")
    sets = sets_of(tmp_path, "data=recipe", "data.recipe=tedlium", f"data.root={tmp_path / 'ted'}")
    assert [(u.speaker, u.words) for u in sets["test"].utterances] == [("test", ["hi", "there"])]


def clips(folder, speakers, prefix="u", label=0):
    """A second of its own noise for each speaker's utterance, which says its number."""
    folder.mkdir(exist_ok=True)
    recordings, supervisions = [], []
    for number, speaker in enumerate(speakers):
        name = f"{prefix}{number}"
        soundfile.write(folder / f"{name}.wav", np.random.default_rng([label, number]).uniform(-0.1, 0.1, RATE), RATE)
        recordings.append(Recording.from_file(folder / f"{name}.wav"))
        supervisions.append(SupervisionSegment(name, name, 0, 1, text=f"w{label}{number}", speaker=speaker))
    return CutSet.from_manifests(RecordingSet.from_recordings(recordings), SupervisionSet.from_segments(supervisions))


def saved(folder, **cut_sets):
    for name, cuts in cut_sets.items():
        cuts.to_file(folder / f"{name}.jsonl")
    return [folder / f"{name}.jsonl" for name in cut_sets]


def sounds(cuts):
    return {cut.id: load_cut(cut, RATE).numpy().tobytes() for cut in cuts}


COPIES = {
    "noise": lambda cuts, noise, _: cuts.mix(noise.drop_supervisions(), snr=0, mix_prob=1.0),
    "babble": lambda cuts, noise, _: CutSet.from_cuts(cut.mix(cuts[(n + 1) % 3], snr=10) for n, cut in enumerate(cuts)),
    "narrowband": lambda cuts, *_: cuts.resample(4000, affix_id=True).resample(RATE),
    "speed": lambda cuts, *_: cuts.perturb_speed(1.1, affix_id=False),
    "volume": lambda cuts, *_: cuts.perturb_volume(0.5, affix_id=False),
    "saved": lambda cuts, _, folder: cuts.perturb_volume(0.5, affix_id=False).save_audios(folder, progress_bar=False),
}


@pytest.mark.parametrize("kind", COPIES)
def test_each_different_sound_of_a_supervision_is_an_utterance_in_any_order(tmp_path, kind):
    clean = clips(tmp_path, "abc").to_eager()
    altered = COPIES[kind](clean, clips(tmp_path, "n", "noise", 1).to_eager(), tmp_path / "saved").to_eager()
    one_way, other_way = saved(tmp_path, one=clean + altered, other=altered + clean)
    read = sounds(read_utterances([one_way]))
    assert sorted(read) == ["u0", "u0_copy2", "u1", "u1_copy2", "u2", "u2_copy2"]
    assert len(set(read.values())) == 6
    assert read == sounds(read_utterances([other_way]))
    if kind != "saved":  # nothing says which of two files is the original
        assert sounds(read_utterances(saved(tmp_path, clean=clean))).items() <= read.items()


def test_the_same_sound_is_one_utterance(meeting, tmp_path):
    meeting = meeting.to_eager()
    windows = meeting.cut_into_windows(4, hop=1).to_eager()
    for cuts in (meeting + meeting, meeting + meeting.pad(duration=9), meeting + windows):
        assert_are_the_turns(read_utterances(saved(tmp_path, cuts=cuts)))


def test_shar_keeps_noisy_copies(tmp_path):
    clean = clips(tmp_path, "abc").to_eager()
    for name, cuts in {"train": clean + clean.perturb_volume(0.5, affix_id=False), "dev": clean, "test": clean}.items():
        (folder := tmp_path / "shar" / name).mkdir(parents=True)
        cuts.to_shar(folder, {"recording": "flac"}, shard_size=3)
    train = sets_of(tmp_path, "data=lhotse", f"data.root={tmp_path / 'shar'}")["train"]
    assert len(set(sounds(train.cuts()).values())) == 6


def test_copies_are_held_out_together_and_a_dev_set_of_copies_is_named(tmp_path, caplog):
    cuts = clips(tmp_path, [None] * 9).to_eager()
    slow = cuts.perturb_speed(0.9)
    saved(tmp_path, cuts_train=cuts + slow + cuts.perturb_speed(1.1), cuts_test=clips(tmp_path, "x", "t", 1))
    sets = sets_of(tmp_path, "data=lhotse", f"data.root={tmp_path}")
    train, dev = ({one.words[0] for one in sets[name].utterances} for name in ("train", "dev"))
    assert (len(train), len(dev), train & dev) == (8, 1, set())
    assert "27 of 27 supervisions have no speaker" in caplog.text
    assert "copies of training speech" not in caplog.text
    saved(tmp_path, cuts_train=cuts, cuts_dev=slow.subset(first=2))
    sets_of(tmp_path, "data=lhotse", f"data.root={tmp_path}")
    assert "2 of the 2 utterances of dev are copies of training speech" in caplog.text


@pytest.mark.parametrize(
    ("first", "second", "shared", "expected", "warning"),
    [
        ("01", "012", None, "a-0 a-1 b-0 b-1 b-2", "taken to be other people"),
        (["spk1"], ["spk1"], None, "a-spk1 b-spk1", "taken to be other people"),
        ("01", "01", True, "0 1", ""),
        (["ann"], ["ann", "bob"], None, "ann bob", "the speakers ann are in several"),
        (["19", "26"], ["26"], None, "19 26", "the speakers 26 are in several"),
        (["ann"], ["ann"], False, "a-ann b-ann", ""),
        ("01", "23", None, "0 1 2 3", ""),
    ],
)
def test_speakers_of_several_manifests(tmp_path, caplog, first, second, shared, expected, warning):
    paths = saved(tmp_path, a=clips(tmp_path, first, "x"), b=clips(tmp_path, second, "y", 1))
    cuts = read_utterances(paths, shared_speakers=shared)
    assert sorted({cut.supervisions[0].speaker for cut in cuts}) == expected.split()
    assert warning in caplog.text if warning else not caplog.text


def test_a_manifest_of_copies_has_the_same_speakers(tmp_path, caplog):
    cuts = clips(tmp_path, "01").to_eager()
    read = read_utterances(saved(tmp_path, a=cuts, b=cuts.perturb_speed(0.9)))
    assert ([cut.supervisions[0].speaker for cut in read], caplog.text) == (list("0101"), "")


def test_manifests_that_use_the_same_ids_keep_their_own_audio(tmp_path):
    parts = {name: clips(tmp_path / name, [name * 3], label=n).to_eager() for n, name in enumerate("ab")}
    expected = {f"{name}-u0": load_cut(cuts[0], RATE).numpy().tobytes() for name, cuts in parts.items()}
    assert sounds(read_utterances(saved(tmp_path, **parts))) == expected
    pairs = []
    for name, cuts in parts.items():
        recordings, supervisions, _ = cuts.decompose()
        pairs += saved(tmp_path / name, recordings=recordings, supervisions=supervisions)
    assert sounds(read_utterances(pairs)) == expected


def test_only_manifests_that_are_read_otherwise_than_by_their_files_alone_get_another_fingerprint(tmp_path):
    """The store may hold what an earlier reader made of the same files."""
    clean = clips(tmp_path, "abcd").to_eager()
    unnamed = clips(tmp_path, [None] * 4, "n").to_eager()
    runner = make_runner(compose_job(f"store={tmp_path / 'store'}"))

    def additions(**train):
        corpus = Manifests(train=saved(tmp_path, **train), test=saved(tmp_path, test=clean))
        return len(corpus.fingerprint(runner)["train"]) - 3

    assert additions(a=clean) == additions(a=clean + clean.perturb_speed(0.9)) == additions(a=unnamed) == 0
    assert additions(a=clean + clean.perturb_volume(0.5, affix_id=False)) == 1
    assert additions(a=unnamed + unnamed.perturb_speed(0.9)) == 1
    assert additions(a=clips(tmp_path, "01", "x"), b=clips(tmp_path, "01", "y", 1)) == 1


def test_features_are_found_through_the_cut_that_holds_the_supervision(meeting, tmp_path):
    extractor = Fbank(FbankConfig(sampling_rate=RATE, num_filters=8))
    options = {"storage_type": NumpyFilesWriter, "progress_bar": False}
    whole = meeting.compute_and_store_features(extractor, tmp_path / "features", **options).to_eager()
    frames = whole[0].load_features()
    trimmed = whole.trim_to_supervisions().to_eager()
    halves = {"one": trimmed.subset(first=2), "two": trimmed.subset(last=2)}  # b, in the first, holds c as context
    for manifests in ({"a": whole}, halves, {"a": whole.cut_into_windows(2)}, {"a": whole.pad(duration=7)}):
        index = index_features(tuple(saved(tmp_path, **manifests)))
        for name, (start, end) in TURNS.items():
            expected = frames[round(100 * start) : round(100 * end)]
            np.testing.assert_allclose(find_features(index, name).load(name), expected, atol=1e-3)


def test_a_transform_that_cannot_run_is_named_by_check_and_by_a_run(tmp_path, capsys, monkeypatch):
    def missing(*_):
        raise AttributeError("module 'torchaudio' has no attribute 'sox_effects'")

    monkeypatch.setattr(Tempo, "__call__", missing)
    cuts = clips(tmp_path, "abc").to_eager()
    saved(tmp_path, cuts_train=cuts.perturb_speed(0.9).perturb_tempo(1.1), cuts_test=cuts.perturb_volume(2))
    message = "3 cuts, such as u0_sp0.9_tp1.1, have Lhotse's transform Tempo, which cannot run here"
    with pytest.raises(SystemExit, match="True"):
        check(["data=lhotse", f"data.root={tmp_path}", f"store={tmp_path / 'store'}"])
    report = capsys.readouterr().out
    assert (message in report, report.count("error: ")) == (True, 1)
    with pytest.raises(TandemError, match=message):
        sets_of(tmp_path, "data=lhotse", f"data.root={tmp_path}")
