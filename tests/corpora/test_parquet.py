"""Hugging Face's Parquet and Arrow files."""

import io

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from toy import RATE, sets_of

from tandem import TandemError
from tandem.corpora.cuts import load_cut
from tandem.corpora.parquet import find_parquet, unpack_audio
from tandem.corpora.table import list_tables
from tandem.errors import gathering

pa = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")


def samples(number):
    return np.full(RATE // 2, number / 64, np.float32)


def flac(number):
    soundfile.write(file := io.BytesIO(), samples(number), RATE, format="FLAC")
    return file.getvalue()


def save(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    table = pa.Table.from_pylist(rows)
    if path.suffix == ".arrow":
        with pa.ipc.new_stream(str(path), table.schema) as writer:
            writer.write_table(table)
    else:
        parquet.write_table(table, path, row_group_size=2)
    return path


def listed_in(path):
    def unpack(path):
        (folder := path.parent / "unpacked").mkdir()
        unpack_audio(path, folder)
        return folder

    return list_tables({path: "train"}, path.parent, None, unpack).get("train", [])


def test_a_dataset_as_the_hub_stores_it(tmp_path):
    shards = {
        "train-00000-of-00002": [1, 2],
        "train-00001-of-00002": [3],
        "validation-00000-of-00001": [4],
        "test-00000-of-00001": [5],
    }
    for name, numbers in shards.items():
        rows = [
            {
                "file": f"/gone/{n}.flac",
                "audio": {"bytes": flac(n), "path": f"{n}.flac"},
                "text": f"w{n}",
                "speaker_id": n,
            }
            for n in numbers
        ]
        save(tmp_path / f"hub/data/{name}.parquet", rows)
    sets = sets_of(tmp_path, "data=folder", f"data.root={tmp_path / 'hub'}")
    read = {name: [(one.id, one.speaker, *one.words) for one in dataset.utterances] for name, dataset in sets.items()}
    rows = [(str(n), str(n), f"w{n}") for n in range(1, 6)]
    assert read == {"train": rows[:3], "dev": rows[3:4], "test": rows[4:]}
    for cut in sets["train"].cuts():
        np.testing.assert_allclose(load_cut(cut, RATE), samples(int(cut.id)), atol=1e-4)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("en/train/0000 en/train/0001 en/test/0000 en/other/0000", "train train test"),
        ("train-00000-of-00001-7f3a valid-00000-of-00001-09bc", "train dev"),
        ("part-0 part-1", "train train"),
        ("test", "train"),
        ("en/train/0000 de/train/0000", "could use the files of any of de/train, en/train"),
        ("a b", "could use the files of any of a, b"),
    ],
)
def test_the_names_of_files_and_folders_give_the_sets(tmp_path, files, expected):
    paths = [save(tmp_path / f"{name}.parquet", [{"a": 1}]) for name in files.split()]
    with gathering() as problems:
        assert find_parquet(tmp_path) == dict(zip(paths, expected.split()))
    assert [expected in problem for problem in problems] == ([True] if "could" in expected else [])


@pytest.mark.parametrize("suffix", [".parquet", ".arrow"])
@pytest.mark.parametrize(
    ("audio", "stems"),
    [
        (lambda n: {"bytes": flac(n), "path": f"C:\\clips\\a {n}.flac"}, ["a_1", "a_2"]),
        (lambda n: {"bytes": flac(n), "path": f"../../{n}"}, ["1", "2"]),
        (lambda n: {"bytes": flac(n), "path": "audio.flac"}, ["t-000000", "t-000001"]),
        (lambda n: {"bytes": flac(n), "path": None}, ["t-000000", "t-000001"]),
        (lambda n: {"array": samples(n).tolist(), "sampling_rate": RATE}, ["t-000000", "t-000001"]),
        (flac, ["t-000000", "t-000001"]),
        (lambda n: {"bytes": None, "path": f"{n}.flac"}, ["1", "2"]),
        (lambda n: f"{n}.flac", ["1", "2"]),
    ],
)
def test_each_form_of_audio(tmp_path, audio, stems, suffix):
    for n in (1, 2):
        (tmp_path / f"{n}.flac").write_bytes(flac(n))
    rows = [{"id": 7, "audio": audio(n), "transcription": "a", "words": ["a"]} for n in (1, 2)]
    listed = listed_in(save(tmp_path / f"t{suffix}", rows))
    assert [one.id for one in listed] == stems
    for n, one in enumerate(listed, 1):
        np.testing.assert_allclose(soundfile.read(io.BytesIO(one.audio.read_bytes()))[0], samples(n), atol=1e-4)


def test_times_in_the_source_recording_do_not_cut_a_rows_own_audio(tmp_path, caplog):
    row = {"speech": {"bytes": flac(1), "path": "a"}, "text": "a", "begin_time": 61.0, "end_time": 61.5}
    assert listed_in(save(tmp_path / "t.parquet", [row]))[0].whole_file
    assert "these columns are not used: begin_time, end_time" in caplog.text


@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(st.none() | st.text("aé./\\:*\0 (", max_size=8), st.text('aé \n\t",', max_size=8)),
        min_size=1,
        max_size=5,
    )
)
def test_every_row_comes_back_with_its_own_audio_and_id(tmp_path_factory, rows):
    folder = tmp_path_factory.mktemp("rows")
    table = [
        {"audio": {"bytes": bytes([n + 1]), "path": path}, "sentence": text} for n, (path, text) in enumerate(rows)
    ]
    listed = listed_in(save(folder / "t.parquet", table))
    assert [(one.audio.read_bytes(), one.text.split()) for one in listed] == [
        (bytes([n + 1]), text.split()) for n, (_, text) in enumerate(rows)
    ]
    assert len({one.id for one in listed}) == len(rows)
    assert all(one.audio.parents[1] == folder / "unpacked" for one in listed)


@given(st.floats(0, 1), st.binary(max_size=4), st.integers(0, 4))
def test_a_damaged_file_is_read_or_named(tmp_path_factory, place, added, removed):
    path = save(
        tmp_path_factory.mktemp("damaged") / "t.parquet", [{"audio": {"bytes": b"1", "path": "a"}, "text": "a"}]
    )
    content = path.read_bytes()
    index = int(place * len(content))
    path.write_bytes(content[:index] + added + content[index + removed :])
    with gathering() as problems:
        listed_in(path)
    assert all(str(path) in problem for problem in problems)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([{"audio": b"1", "label": 3}], "has no column for the text, only audio, label"),
        ([{"audio": b"1", "text": "a"}, {"audio": b"1", "text": None}], "row 2: has no text"),
        ([{"audio": b"1", "text": "a"}, {"audio": None, "text": "a"}], "row 2: has no audio"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"audio,text\n", "cannot be read as a table"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    path = tmp_path / "t.parquet"
    path.write_bytes(content) if isinstance(content, bytes) else save(path, content)
    with pytest.raises(TandemError, match=message):
        listed_in(path)
