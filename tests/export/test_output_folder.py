import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tandem import TandemError
from tandem.export.output_folder import RECORD, UNFINISHED, OutputFolder, published


def write(folder, files, kind="results", **options):
    with OutputFolder(folder, kind, **options).writing() as scratch:
        for name, text in files.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text)


def content(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != RECORD)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_second_run_leaves_nothing_of_the_first_and_all_of_the_users(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, {"a": "1", "b": "1", "lattices/c": "1"})
    write(tmp_path, {"figure": "1"}, kind="report")
    write(tmp_path, {"a": "2"})
    assert content(tmp_path) == {"notes.txt": "mine", "a": "2", "figure": "1"}
    assert not (tmp_path / "lattices").exists()


@pytest.mark.parametrize(("written", "cause"), [(True, "was changed after"), (False, "is not known")])
def test_the_users_work_is_replaced_only_on_request(tmp_path, written, cause):
    write(tmp_path, {"a": "1", "b": "1"} if written else {"a": "1"})
    (tmp_path / "b").write_text("3")
    with pytest.raises(TandemError, match=f"b: {cause}.*--overwrite"):
        OutputFolder(tmp_path, "results").check(["b"])
    with pytest.raises(TandemError, match=f"b: {cause}"):
        write(tmp_path, {"a": "2", "b": "2"})
    assert content(tmp_path) == {"a": "1", "b": "3"}
    write(tmp_path, {"a": "2", "b": "2"}, overwrite=True)
    assert content(tmp_path) == {"a": "2", "b": "2"}


def test_an_earlier_runs_file_that_was_changed_stays_with_a_warning(tmp_path, caplog):
    write(tmp_path, {"a": "1", "b": "1"})
    (tmp_path / "b").write_text("corrected")
    write(tmp_path, {"a": "2"})
    assert content(tmp_path) == {"a": "2", "b": "corrected"}
    assert "b are an earlier run's" in caplog.text


def test_a_failure_changes_nothing(tmp_path):
    write(tmp_path / "old", {"a": "1"})

    def fail(folder):
        with OutputFolder(folder, "results").writing() as scratch:
            (scratch / "a").write_text("2")
            raise KeyboardInterrupt

    for name in ("old", "new"):
        with pytest.raises(KeyboardInterrupt):
            fail(tmp_path / name)
    assert content(tmp_path) == {"old/a": "1"}
    assert not (tmp_path / "new").exists()


def test_commands_with_one_model_fill_a_folder_together_and_another_model_starts_anew(tmp_path):
    names = [str(number) for number in range(8)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: write(tmp_path, {name: "1", "all": name}, source="first"), names))
    assert set(content(tmp_path)) == {*names, "all"}
    write(tmp_path, {"0": "2"}, source="second")
    assert content(tmp_path) == {"0": "2"}


def test_what_a_killed_command_left_is_removed(tmp_path):
    (tmp_path / f"{UNFINISHED}killed").mkdir()
    (tmp_path / f"{UNFINISHED}killed/a").write_text("half")
    write(tmp_path, {"a": "1"})
    assert content(tmp_path) == {"a": "1"}


def test_a_record_cannot_have_a_file_outside_the_folder_removed(tmp_path):
    write(tmp_path, {"a": "1"})
    record = json.loads((tmp_path / RECORD).read_text())
    (tmp_path / "inner").mkdir()
    record["files"] = {"../a": record["files"]["a"], str(tmp_path / "a"): record["files"]["a"]}
    (tmp_path / "inner" / RECORD).write_text(json.dumps(record))
    write(tmp_path / "inner", {"b": "1"})
    assert content(tmp_path) == {"a": "1", "inner/b": "1"}


def test_a_path_is_known_before_its_file_has_moved(tmp_path):
    with OutputFolder(tmp_path, "features").writing() as scratch:
        assert published(scratch / "feats.ark") == tmp_path / "feats.ark"


NAMES = st.sampled_from(["a", "b", "lattices/c"])
JSON = st.recursive(
    st.none() | st.integers(-1, 2) | st.sampled_from(["a", "results", "../a"]),
    lambda inner: st.dictionaries(st.sampled_from(["format", "files", "a", "size", "kind"]), inner) | st.lists(inner),
    max_leaves=6,
)
EVENTS = st.one_of(
    st.tuples(st.just("command"), st.tuples(st.sets(NAMES, min_size=1), st.sampled_from([None, "one", "other"]))),
    st.tuples(st.just("edit"), NAMES),
    st.tuples(st.just("damage"), JSON.map(json.dumps) | st.text(max_size=5)),
)


@given(st.lists(EVENTS, min_size=3, max_size=8))
def test_no_order_of_commands_and_edits_loses_the_users_work(tmp_path_factory, events):
    folder = tmp_path_factory.mktemp("output")
    (folder / "lattices").mkdir()
    users = {}
    for number, (event, detail) in enumerate(events):
        if event == "edit":
            users[detail] = f"mine {number}"
            (folder / detail).parent.mkdir(exist_ok=True)
            (folder / detail).write_text(users[detail])
        elif event == "damage":
            (folder / RECORD).write_text(detail, "utf-8")
        else:
            names, source = detail
            files = dict.fromkeys(names, f"run {number}")
            before = content(folder)
            with suppress(TandemError):
                write(folder, files, source=source)
            assert content(folder) == before or files.items() <= content(folder).items()
        assert users.items() <= content(folder).items()
