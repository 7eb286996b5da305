import io
import tarfile
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
import soundfile
from lhotse import AudioSource, CutSet, Recording, RecordingSet, SupervisionSegment, SupervisionSet
from toy import sets_of
from whole_audio import whole_audio

from tandem.errors import TandemError


def speakers(dataset):
    return {utterance.speaker for utterance in dataset.utterances}


def write_an4(root):
    (root / "etc").mkdir(parents=True)
    for name, form, people in [("train", "<s> YES </s> ({})\n", "abcdefgh"), ("test", "GO ({})\n", "z")]:
        for person in people:
            (root / "wav" / name / person).mkdir(parents=True)
            soundfile.write(root / "wav" / name / person / f"an1-{person}.wav", np.zeros(800), 16000)
        (root / f"etc/an4_{name}.fileids").write_text("".join(f"{name}/{p}/an1-{p}\n" for p in people))
        (root / f"etc/an4_{name}.transcription").write_text("".join(form.format(f"an1-{p}") for p in people))
    return root


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "www").mkdir()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "www")) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


def test_an4_is_downloaded_once_and_dev_speakers_are_held_out(tmp_path, server):
    with tarfile.open(tmp_path / "www/an4.tar.gz", "w:gz") as tar:
        tar.add(write_an4(tmp_path / "source"), "an4-master")
    sets = sets_of(tmp_path, "data=an4", f"data.url={server}/an4.tar.gz")
    assert [(u.id, u.speaker, u.words) for u in sets["test"].utterances] == [("an1-z", "z", ["GO"])]
    assert sets["train"].utterances[0].words == ["YES"]
    assert sorted([*speakers(sets["train"]), *speakers(sets["dev"])]) == list("abcdefgh")
    (tmp_path / "www/an4.tar.gz").unlink()
    assert len(sets_of(tmp_path, "data=an4", f"data.url={server}/an4.tar.gz")["dev"].waveforms(8000)[0]) == 400


@pytest.mark.parametrize("name", ["absent", "page", "escaping"])
def test_a_bad_download_leaves_nothing_behind(tmp_path, server, name):
    (tmp_path / "www/page").write_text("<html>Please log in</html>")
    with tarfile.open(tmp_path / "www/escaping", "w") as tar:
        tar.addfile(tarfile.TarInfo("../../outside"), io.BytesIO())
    with pytest.raises(TandemError, match=rf"{name}: the download failed.*data\.root"):
        sets_of(tmp_path, "data=an4", f"data.url={server}/{name}")
    assert [path.name for path in (tmp_path / "store").iterdir() if path.suffix != ".lock"] == ["locks"]


def test_an4_names_a_missing_or_unreadable_file(tmp_path):
    root = write_an4(tmp_path / "an4")
    (root / "wav/train/c/an1-c.wav").write_text("not audio")
    with pytest.raises(TandemError, match=r"an1-c\.wav: cannot be read as audio"):
        sets_of(tmp_path, "data=an4", f"data.root={root}")
    (root / "wav/train/c/an1-c.wav").unlink()
    with pytest.raises(TandemError, match=r"an4_train\.fileids, line 3"):
        sets_of(tmp_path, "data=an4", f"data.root={root}")


def test_published_librispeech_layout(tmp_path):
    for speaker, part in enumerate(["train-clean-100", "train-other-500", "dev-clean", "test-clean"]):
        (folder := tmp_path / "LibriSpeech" / part / str(speaker) / "7").mkdir(parents=True)
        soundfile.write(folder / f"{speaker}-7-0000.flac", np.zeros(800), 16000)
        (folder / f"{speaker}-7.trans.txt").write_text(f"{speaker}-7-0000 IT'S HERE\n")
    sets = sets_of(tmp_path, "data=librispeech", f"data.root={tmp_path}")
    assert {name: speakers(part) for name, part in sets.items()} == {"train": {"0"}, "dev": {"2"}, "test": {"3"}}
    sets = sets_of(
        tmp_path, "data=librispeech", f"data.root={tmp_path}", "data.train=[train-clean-100,train-other-500]"
    )
    assert speakers(sets["train"]) == {"0", "1"}


@pytest.fixture
def conversation(tmp_path):
    """Two channels, each with its own speaker and level, and a turn on each."""
    soundfile.write(tmp_path / "call 1.wav", np.tile([0.25, -0.5], (16000, 1)), 8000)
    turns = [
        SupervisionSegment(f"turn{channel}", "call", 0.5 + channel, 0.505, channel, text="hi", speaker=f"s{channel}")
        for channel in (0, 1)
    ]
    return RecordingSet.from_recordings([Recording.from_file(tmp_path / "call 1.wav", "call")]), SupervisionSet(turns)


@pytest.mark.parametrize("as_cuts", [False, True])
def test_lhotse_manifests_give_one_utterance_for_each_supervision(tmp_path, conversation, as_cuts):
    recordings, supervisions = conversation
    for name in ("train", "dev", "test"):
        if as_cuts:
            CutSet.from_manifests(recordings, supervisions).to_file(tmp_path / f"cuts_{name}.jsonl.gz")
        else:
            recordings.to_file(tmp_path / f"my_recordings_{name}.jsonl.gz")
            supervisions.to_file(tmp_path / f"my_supervisions_{name}.jsonl")
    test = sets_of(tmp_path, "data=lhotse", f"data.root={tmp_path}")["test"]
    assert [(u.id, u.speaker) for u in test.utterances] == [("turn0", "s0"), ("turn1", "s1")]
    assert [(len(audio), float(audio.mean())) for audio in whole_audio(test, 8000)] == [(4040, 0.25), (4000, -0.5)]


def test_commands_in_manifests_run_only_when_allowed(tmp_path, conversation):
    recordings, supervisions = conversation
    recordings["call"].sources = [AudioSource("command", [0, 1], f"cat '{tmp_path}/call 1.wav'")]
    CutSet.from_manifests(recordings, supervisions).to_file(tmp_path / "cuts.jsonl")
    overrides = ["data=lhotse", *(f"data.{name}={tmp_path}/cuts.jsonl" for name in ("train", "dev", "test"))]
    with pytest.raises(TandemError, match="allow_commands"):
        sets_of(tmp_path, *overrides)
    assert len(whole_audio(sets_of(tmp_path, *overrides, "data.allow_commands=true")["test"], 8000)[0]) == 4040


def test_demo_voices_are_disjoint_and_the_store_can_move(tmp_path):
    sets = sets_of(tmp_path, "data.utterances_per_voice=1")
    assert sum(len(speakers(part)) for part in sets.values()) == len(set().union(*map(speakers, sets.values()))) > 90
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "store").rename(tmp_path / "elsewhere/store")
    assert sets_of(tmp_path / "elsewhere", "data.utterances_per_voice=1")["test"].waveforms(8000)[0].std() > 0.01
