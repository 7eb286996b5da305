"""Which files of a folder are read, into which set, and under which id."""

import json
import shutil

import av
import numpy as np
import pytest
import soundfile
from toy import RATE, sets_of

from tandem import TandemError
from tandem.corpora.corpus_files import visible_files
from tandem.corpora.folder import list_folder
from tandem.corpora.table import list_table
from tandem.steps.own_corpora import Kaldi

NOISE = np.random.default_rng(0).uniform(-0.1, 0.1, (RATE, 2)).astype(np.float32)


def write(root, files):
    """Text as it is, samples as a WAV file."""
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            (root / name).write_text(content)
        else:
            soundfile.write(root / name, content, RATE, format="WAV")
    return root


def transcribed(root, *stems):
    return write(root, {f"{stem}.{suffix}": "one" for stem in stems for suffix in ("wav", "txt")})


def ids(listing):
    return {name: [(listed.id, listed.speaker) for listed in part] for name, part in listing.items()}


RUN = json.dumps({"format": 1, "system": "mono", "sets": {}})


@pytest.mark.parametrize("name", ["results.json", "model.json", "entry.json"])
@pytest.mark.parametrize("content", ['{"hearing_test": "passed", "format": 1}', "[1]", "", "\0{", RUN])
def test_a_users_json_hides_no_speaker(tmp_path, name, content):
    write(transcribed(tmp_path, "ann/a"), {f"ann/{name}": content, name: content})
    assert ids(list_folder(tmp_path, None)) == {"train": [("ann-a", "ann")]}


def test_tandems_own_folders_are_no_part_of_a_corpus(tmp_path):
    own = {"run/results.json": RUN, "run/lattices/words.txt": "", "store/x/0.wav": "", "model/lexicon.txt": ""}
    own |= {"store/x/entry.json": '{"format": 1, "key": "x"}', "model/model.json": '{"format": 2, "objects": []}'}
    assert [path.name for path in visible_files(write(transcribed(tmp_path, "a"), own))] == ["a.txt", "a.wav"]


def film(path, container):
    path.parent.mkdir(exist_ok=True)
    with av.open(str(path), "w", container) as file:
        stream = file.add_stream("pcm_s16le", RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray((NOISE[:, :1].T * 2**15).astype(np.int16), "s16", "mono")
        frame.sample_rate = RATE
        file.mux(stream.encode(frame) + stream.encode())


def test_any_container_with_sound_is_read(tmp_path, caplog):
    root = tmp_path / "corpus"
    write(root, {f"{name}.txt": "one" for name in ("a/a", "b/a", "c/a", "d/a", "lost/a")})
    write(root, {"d/a.wav": NOISE[:, 0], "lost/a.png": "no sound"})
    for name, container in {"a/a.MKV": "matroska", "b/a.avi": "avi", "c/a.nut": "nut", "d/a.mkv": "matroska"}.items():
        film(root / name, container)
    shutil.copy(root / "d/a.mkv", root / "trailer.mkv")
    assert [listed.audio.name for listed in list_folder(root, None)["train"]] == ["a.MKV", "a.avi", "a.nut", "a.wav"]
    for warning in ("a.mkv: not used", "trailer.mkv: has no transcript", "lost/a.txt: has no audio file"):
        assert warning in caplog.text
    sets = sets_of(tmp_path, "data=folder", f"data.root={root}")
    assert [one.seconds for dataset in sets.values() for one in dataset.utterances] == [1] * 4


def test_one_recording_in_two_formats_is_not_read_twice(tmp_path, caplog):
    root = write(tmp_path / "corpus", {"a.wav": NOISE[:, 0], "a.flac": NOISE[:, 0], "a.txt": "one"})
    with pytest.raises(TandemError, match="repeats the ids a"):
        sets_of(tmp_path, "data=folder", f"data.root={root}")
    assert "a.txt: transcribes all of a.flac, a.wav" in caplog.text


@pytest.mark.parametrize(
    "folders",
    [("train", "dev", "test"), ("data/train", "data/validation", "data/test"), ("Train_set", "dev-clean", "test2")],
)
def test_folders_name_the_sets_of_transcripts_and_of_one_table(tmp_path, folders):
    transcribed(tmp_path, *(f"{folder}/ann{n}/a" for n, folder in enumerate(folders)))
    expected = {name: [(f"ann{n}-a", f"ann{n}")] for n, name in enumerate(["train", "dev", "test"])}
    assert ids(list_folder(tmp_path, None)) == expected
    write(
        tmp_path, {"metadata.csv": "file_name,text\n" + "".join(f"{f}/ann{n}/a.wav,x\n" for n, f in enumerate(folders))}
    )
    listing = list_table(tmp_path / "metadata.csv", tmp_path, None)
    assert {name: part[0].audio.parent.name for name, part in listing.items()} == {
        "train": "ann0",
        "dev": "ann1",
        "test": "ann2",
    }


def test_a_column_of_sets_decides_and_one_folder_names_nothing(tmp_path, caplog):
    transcribed(tmp_path, "train/a", "test/b", "more/c")
    tables = {
        "audio,text,split\ntrain/a.wav,x,dev\ntest/b.wav,x,dev": {"dev": 2},
        "audio,text\ntest/b.wav,x\nmore/c.wav,x": {"train": 2},
        "audio,text\ntrain/a.wav,x\ntest/b.wav,x\nmore/c.wav,x": {"train": 2, "test": 1},
    }
    for table, expected in tables.items():
        listing = list_table(write(tmp_path, {"a.csv": table}) / "a.csv", tmp_path, None)
        assert {name: len(part) for name, part in listing.items()} == expected
    assert "1 rows, such as more-c, are in no such folder" in caplog.text


def test_files_that_would_share_an_id_get_their_own(tmp_path):
    transcribed(tmp_path, "ann/1", "ann/2", "bob/1", "cy/1")
    rows = [
        f"{tmp_path}/{name}.wav,x,{part}"
        for name, part in [("ann/1", "train"), ("ann/2", "train"), ("bob/1", "train"), ("cy/1", "test")]
    ]
    root = write(tmp_path / "root", {"a.csv": "\n".join(["audio,text,set", *rows])})
    expected = {"train": [("ann-1", "ann-1"), ("2", "2"), ("bob-1", "bob-1")], "test": [("1", "1")]}
    assert ids(list_table(root / "a.csv", root, None)) == expected
    assert ids(list_folder(transcribed(tmp_path / "in", "s/a b", "s/a_b"), None)) == {
        "train": [("a_b", "s"), ("a_b-2", "s")]
    }


def test_a_channel_for_each_speaker(tmp_path, caplog):
    cues = "WEBVTT\n\n00:00.200 --> 00:01.000\n<v ann>one\n\n00:00.000 --> 00:00.800\n<v cat>two\n"
    write(tmp_path, {"call.vtt": cues, "call.wav": NOISE[:, [0, 0]]})
    assert ([one.channel for one in list_folder(tmp_path, None)["train"]], caplog.text) == ([None, None], "")
    write(tmp_path / "two", {"call.vtt": cues, "call.wav": NOISE})
    assert [one.channel for one in list_folder(tmp_path / "two", None)["train"]] == [None, None]
    assert "its 2 channels differ, and are averaged" in caplog.text
    listed = list_folder(tmp_path / "two", None, speaker_channels=True)["train"]
    assert {one.speaker: one.channel for one in listed} == {"ann": 0, "cat": 1}


def test_kaldis_speed_copies_are_held_out_with_their_speaker(tmp_path):
    names = [(f"{prefix}s{n}", f"w{n}") for prefix in ("", "sp0.9-", "sp1.1-") for n in range(5)]
    files = {f"{speaker}.wav": NOISE[:, 0] for speaker, _ in [*names, ("t", "")]}
    for folder, rows in {"train": names, "test": [("t", "w")]}.items():
        files[f"{folder}/wav.scp"] = "".join(f"{speaker}-u {speaker}.wav\n" for speaker, _ in rows)
        files[f"{folder}/text"] = "".join(f"{speaker}-u {word}\n" for speaker, word in rows)
        files[f"{folder}/utt2spk"] = "".join(f"{speaker}-u {speaker}\n" for speaker, _ in rows)
    root = write(tmp_path / "corpus", files)
    sets = sets_of(tmp_path, "data=kaldi", f"data.root={root}")
    train, dev = ({one.words[0] for one in sets[name].utterances} for name in ("train", "dev"))
    assert (len(train), len(dev), train & dev) == (4, 1, set())
    corpus = Kaldi(root=root)
    training = [listed.speech() for listed in corpus.listing(None)["train"]]
    assert corpus.split_fingerprint(["train", "test"], training) == ["copies stay together"]
    assert corpus.split_fingerprint(["train", "test"], training[:5]) == []
    assert corpus.split_fingerprint(["train", "dev", "test"], training) == []
