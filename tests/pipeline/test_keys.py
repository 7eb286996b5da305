"""What trains again after a change, what `tandem plan` says of it, and what a run says of itself."""

import logging
import shutil
import time
from typing import ClassVar

import pytest
from toy import SMALL_TDNN, run_job, toy_overrides

from tandem import Experiment
from tandem.cli.plan import plan
from tandem.config.compose import compose_job
from tandem.pipeline import heartbeat
from tandem.pipeline.passes import dev_lattices
from tandem.pipeline.runner import StoreRunner, make_runner
from tandem.runtime import activity
from tandem.steps.base import Settings, Step
from tandem.steps.keys import every_step
from tandem.store.store import Store

TRAINING = ("flat_start", "train", "tie", "lda", "network", "discriminative", "lat_bn", "phone_lattices", "align")
SYSTEMS = {
    "best": [*SMALL_TDNN.split(), "net.epochs=1", "sizes.second_epochs=1", "model.iterations=2"],
    "liu2014/lat_bn_mpe": ["sizes.epochs=1", "net.pretrain_epochs=1", "model.iterations=2", "net.after=[8]"],
}
ARPA = "\\data\\\nngram 1=6\n\n\\1-grams:\n-99 <s>\n-0.7 </s>\n-0.5 AB\n-0.7 CAD\n-0.7 DB\n-1 BCA\n\n\\end\\\n"


def trained(store):
    return {entry.name for entry in store.iterdir() if entry.name.rpartition("-")[0] in TRAINING}


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_moved_corpus_another_test_set_new_words_and_another_lm_train_nothing(toy_corpus, tmp_path, system):
    store = tmp_path / "store"
    chosen = [f"system={system}", *SYSTEMS[system]]
    first = run_job(tmp_path / "first", *toy_overrides(toy_corpus, store), *chosen)
    before = trained(store)

    moved = shutil.copytree(toy_corpus, tmp_path / "moved")
    transcripts = moved / "test/6/1/6-1.trans.txt"
    transcripts.write_text("".join(transcripts.read_text().splitlines(keepends=True)[1:]))
    (moved / "test/6/1/6-1-0.flac").unlink()
    (moved / "lexicon.txt").write_text("AAD a a d\n" + (moved / "lexicon.txt").read_text())
    (moved / "other.arpa").write_text(ARPA)
    second = run_job(tmp_path / "second", *toy_overrides(moved, store), *chosen)
    assert trained(store) == before != set()
    assert second["sets"]["test"]["words"] < first["sets"]["test"]["words"]
    assert second["sets"]["test"]["wer"] < 20


@pytest.mark.parametrize("is_interpolated", [False, True])
def test_an_iarpa_file_does_not_find_the_entries_of_a_plain_reading(toy_corpus, tmp_path, monkeypatch, is_interpolated):
    (tmp_path / "lm").write_text("iARPA\n" + ARPA if is_interpolated else ARPA)

    def keys():
        job = compose_job(*toy_overrides(toy_corpus, tmp_path / "store"), "system=mono", f"data.lm={tmp_path}/lm")
        runner = make_runner(job)
        lm = dev_lattices(job, runner).lm
        return {runner.key(lm), runner.key(lm.table(runner))}

    present = keys()
    monkeypatch.setattr("tandem.ngrams.arpa.special_reading", lambda *_: ())
    assert present & keys() == (set() if is_interpolated else present)


@pytest.fixture(scope="module")
def mono(toy_corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mono")
    run_job(folder, *toy_overrides(toy_corpus, folder / "store"), "system=mono")
    return folder / "store"


def state_of_system(corpus, store):
    steps = Experiment(*toy_overrides(corpus, store), "system=mono").plan()
    return next(step.state for step in steps if step.name == "system")


@pytest.mark.parametrize(
    ("file", "change"),
    [
        ("lexicon.txt", lambda content: content.replace(b"DB d b", b"DB d a b")),
        ("lexicon.txt", lambda content: content + b"EE e\n"),
        ("train/1/1/1-1.trans.txt", lambda content: content.replace(b"\n", b" AB\n", 1)),
    ],
)
def test_what_training_reads_does_train_again(mono, toy_corpus, tmp_path, file, change):
    corpus = shutil.copytree(toy_corpus, tmp_path / "corpus")
    assert state_of_system(corpus, mono) == "stored"
    (corpus / file).write_bytes(change((corpus / file).read_bytes()))
    assert state_of_system(corpus, mono) == "would run"


def test_other_training_audio_trains_again(mono, toy_corpus, tmp_path):
    import soundfile

    corpus = shutil.copytree(toy_corpus, tmp_path / "corpus")
    samples, rate = soundfile.read(path := corpus / "train/1/1/1-1-0.flac")
    soundfile.write(path, samples / 2, rate)
    assert state_of_system(corpus, mono) == "would run"


def test_a_run_has_the_warnings_of_its_own_files_alone(toy_corpus, tmp_path):
    corpus = shutil.copytree(toy_corpus, tmp_path / "corpus")
    overrides = [*toy_overrides(corpus, tmp_path / "store"), "system=mono", "decode.sets=[dev]"]
    too_long = run_job(tmp_path / "first", *overrides, "data.train_minutes=60")
    assert any("train_minutes=60" in warning for warning in too_long["warnings"])
    assert run_job(tmp_path / "again", *overrides, "data.train_minutes=60")["warnings"] == too_long["warnings"]
    assert not any("train_minutes" in warning for warning in run_job(tmp_path / "all", *overrides)["warnings"])


def test_the_plan_trains_nothing_and_shows_what_an_override_changes(mono, toy_corpus, capsys):
    before = trained(mono)
    plan([*toy_overrides(toy_corpus, mono), "system=tri", "model.iterations=3"])
    lines = capsys.readouterr().out.splitlines()
    rows = {line.split("  ")[0]: line for line in lines}
    assert list(rows).index("mono") < list(rows).index("tri_tree") < list(rows).index("system")
    assert "stored" in rows["mono"]
    assert "would run" in rows["tri_tree"]
    assert "from system on" in lines[-1]
    assert trained(mono) == before


@pytest.mark.parametrize(
    ("system", "override", "unread"),
    [
        ("tri", "net.epochs=3", True),
        ("tri", "sizes.width=3", True),
        ("mono", "sizes.states=300", True),
        ("tandem", "encoder.layer=3", True),
        ("hybrid", "model.iterations=3", True),
        ("tandem", "sizes.width=3", False),
        ("tri", "steps.mono.model.iterations=3", False),
        ("pretrained", "encoder.layer=3", False),
        ("tri", "decode.beam=3", False),
    ],
)
def test_an_override_that_nothing_reads_is_named(system, override, unread):
    warnings = compose_job(f"system={system}", override).warnings
    assert [override in warning for warning in warnings] == [True] * unread


def test_one_seed_moves_every_other_and_keeps_them_apart():
    def seeds(*overrides):
        steps = [step for step in every_step(compose_job("system=best", *overrides).system) if step.seeded]
        holders = [(step.name, x) for step in steps for x in (step, *dict(step).values()) if isinstance(x, Settings)]
        return {(name, type(x)): x.seed for name, x in holders if x.seeded and "seed" in type(x).model_fields}

    usual, moved = seeds(), seeds("seed=1")
    assert len(usual) > 5
    assert not set(usual.values()) & set(moved.values())
    for found in (usual, moved, seeds("net.seed=1")):
        first, second = (seed for (name, _), seed in found.items() if name in ("network", "second_network"))
        assert first != second


class Slow(Step):
    kind: ClassVar[str] = "test_slow"

    def build(self, runner):
        for iteration in activity.iterations(1, 3):
            runner.report(iteration, {"objective": -iteration})
            time.sleep(0.2)
        return 0


def test_without_a_terminal_the_log_says_what_is_going_on(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(heartbeat, "INTERVAL_SECONDS", 0.02)
    with caplog.at_level(logging.INFO, "tandem"):
        for _ in range(2):
            StoreRunner(Store(tmp_path), None, None, "").get(Slow())
    assert caplog.messages[0] == "test_slow: started"
    assert any("2 of 3, objective -2" in line and line.endswith(" left") for line in caplog.messages)
    assert caplog.messages[-1] == "test_slow: found in the store"
