"""Runs and exported models that build words from pieces: on chords with many words, and on Kichwa."""

import itertools
import json
import logging
import re
from types import SimpleNamespace

import pytest
import toy
from ngram_formulas import as_mapping, write_arpa
from small_language_models import save_small_lm
from toy import results_in, run_job, toy_overrides

from tandem import Experiment, Recognizer, TandemError
from tandem.cli.check import check
from tandem.cli.score import score
from tandem.cli.transcribe import transcribe
from tandem.lexicon.pieces import JOINER
from tandem.ngrams import estimate

# A word ends with its only D. No letter is doubled, which could not be heard.
STEMS = ("".join(letters) for length in range(3, 8) for letters in itertools.product("ABC", repeat=length))
WORDS = [stem + "D" for stem in STEMS if not re.search(r"(.)\1", stem)]


@pytest.fixture(autouse=True)
def _cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TANDEM_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A corpus without a lexicon, most of whose test words are new, and a run on it."""
    folder = tmp_path_factory.mktemp("pieces")
    corpus = folder / "corpus"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(toy, "WORDS", {word: word.lower() for word in WORDS})
        toy.write_corpus(corpus, takes=12)
    (corpus / "lexicon.txt").unlink()
    overrides = [*toy_overrides(corpus, folder / "store"), "system=mono"]
    run_job(folder / "run", *overrides)
    trained = {word for path in corpus.glob("train/*/1/*.txt") for word in path.read_text().split()}
    audio = sorted(corpus.glob("test/6/1/*.flac"))
    return SimpleNamespace(corpus=corpus, overrides=overrides, run=folder / "run", trained=trained, audio=audio)


def heard(folder):
    return [line.rpartition("(")[0].strip() for line in (folder / "test.hyp.trn").read_text().splitlines()]


def test_pieces_are_tuned_on_characters_too_and_whole_words_are_not(world):
    def tuning_key(*settings):
        return next(step.key for step in Experiment(*world.overrides, *settings).plan() if step.kind == "tune")

    assert tuning_key() == tuning_key("data.unit=both") != tuning_key("data.unit=characters")
    assert tuning_key("data.vocabulary=words") != tuning_key("data.vocabulary=words", "data.unit=both")


def test_pieces_are_chosen_and_write_new_words_and_a_key_forces_whole_words(world, tmp_path, caplog):
    results = results_in(world.run)
    unknown = results["language_model"]["graph"]["sets"]["test"]["unknown_words"]
    assert unknown > 50
    assert results["sets"]["test"]["wer"] < 15
    assert results["language_model"]["pieces"]["order"] in (4, 5, 6)

    closed = [*world.overrides, "data.vocabulary=words"]
    assert {step.state for step in Experiment(*closed).plan() if step.kind == "train"} == {"stored"}
    results = run_job(tmp_path / "closed", *closed, "decode.tune=false")
    assert "pieces" not in results["language_model"]
    assert results["language_model"]["graph"]["sets"]["test"]["unknown_words"] == unknown
    assert results["sets"]["test"]["wer"] >= unknown
    assert re.search(r"% of the words of dev are unknown.*set data.vocabulary=pieces", caplog.text)


def test_check_gives_the_share_of_unknown_words(world, capsys):
    with pytest.raises(SystemExit):
        check(world.overrides)
    printed = capsys.readouterr().out
    assert re.search(r"% of the words of dev are unknown \(\d+ of \d+\). .* built from pieces", printed)
    assert "is not in the lexicon" not in printed


def test_the_model_repeats_the_run_and_writes_only_whole_words(world, tmp_path, capsys):
    model = str(world.run / "model")
    files = ["--lattices", "htk", "--lattices", "kaldi", "--nbest", "5"]
    score([model, *world.overrides[:2], *files, "-o", str(tmp_path / "scored")])
    assert heard(tmp_path / "scored") == heard(world.run)
    rows = list(map(json.loads, next((tmp_path / "scored").glob("*nbest.jsonl")).read_text().splitlines()))
    assert [row["text"] for row in rows if row["rank"] == 1] == heard(world.run)
    assert len({(row["id"], row["text"]) for row in rows}) == len(rows)
    names = dict(line.split()[::-1] for line in (tmp_path / "scored/words.txt").read_text().splitlines())
    lines = next((tmp_path / "scored").glob("*lattices.txt")).read_text().splitlines()
    in_kaldi = {names[fields[2]] for fields in map(str.split, lines) if len(fields) == 4} - {"<eps>"}
    in_htk = {word for path in tmp_path.rglob("*.slf") for word in re.findall(r" W=([^! ]+)", path.read_text())}
    assert set(" ".join(heard(world.run)).split()) <= in_kaldi == in_htk
    assert JOINER not in "".join(names.values())

    capsys.readouterr()
    transcribe([model, *map(str, world.audio), "--one-speaker", "--format", "json"])
    lines = list(map(json.loads, capsys.readouterr().out.splitlines()))
    assert [line["text"] for line in lines] == heard(world.run)
    marks = {(word["text"] in world.trained, word["new"]) for line in lines for word in line["words"]}
    assert marks == {(True, False), (False, True)}

    recognizer = Recognizer.load(model)
    (aligned,) = recognizer.align(world.audio[:1], [heard(world.run)[0].split()])
    assert [word.text for word in aligned.words] == lines[0]["text"].split()
    assert [word.end for word in aligned.words] == pytest.approx([word["end"] for word in lines[0]["words"]], abs=0.03)


def test_a_model_takes_words_a_text_and_other_language_models(world, tmp_path, caplog):
    model = world.run / "model"
    expected = Recognizer.load(model).transcribe(world.audio[0])
    new = next(word for word in expected.split() if word not in world.trained)

    named = Recognizer.load(model, words={"Zorba": " ".join(new.lower())})
    assert named.transcribe(world.audio[0]) == expected.replace(new, "Zorba")
    (tmp_path / "text").write_text("\n".join(WORDS))
    read = Recognizer.load(model, lm_text=tmp_path / "text")
    assert (read.transcribe(world.audio[0]), read.is_new(new), named.is_new(new)) == (expected, False, True)

    read.write_arpa(tmp_path / "pieces.arpa")
    again = Recognizer.load(model, lm=tmp_path / "pieces.arpa")
    entries = read.pieces.divide(expected.split())
    assert again.graph_lm.score(entries) == pytest.approx(read.graph_lm.score(entries), abs=1e-3)

    arpa = write_arpa(tmp_path / "words.arpa", as_mapping(estimate([expected.split()], [], 1)))
    closed = Recognizer.load(model, lm=arpa)
    assert (closed.pieces, closed.transcribe(world.audio[0])) == (None, expected)
    assert "has only whole words" in caplog.text
    with pytest.raises(TandemError, match="the graph has word pieces, and this model has whole words"):
        Recognizer.load(model, rescore_lm=arpa)
    with pytest.raises(TandemError, match="is a finished language model"):
        run_job(tmp_path / "run", *world.overrides, "data.vocabulary=pieces", f"decode.rescore_lm={arpa}")


@pytest.mark.exhaustive
def test_a_first_pass_and_every_rescoring_pass_take_pieces(world, tmp_path):
    pytest.importorskip("transformers")
    (tmp_path / "text").write_text("\n".join(WORDS[::3]))
    save_small_lm(tmp_path / "neural")
    passes = ["data.graph_ngrams=400", "decode.cache_weight=0.2", f"decode.neural_lm={tmp_path / 'neural'}"]
    language = [f"data.lm_text={tmp_path / 'text'}", "data.vocabulary=pieces", "decode.estimate_lexicon=true"]
    results = run_job(tmp_path / "run", *world.overrides, "system=sat", *language, *passes)
    assert results["language_model"]["graph"]["ngrams"] <= 100 < results["language_model"]["rescoring"]["ngrams"]
    assert results["sets"]["test"]["wer"] < 15
    assert Recognizer.load(tmp_path / "run/model").transcribe_speaker(world.audio) == heard(tmp_path / "run")


def test_a_few_minutes_of_kichwa_with_whisper_tiny(speech, tmp_path, caplog):
    pytest.importorskip("transformers")
    kichwa = speech / "languages/kichwa"
    if not kichwa.is_dir():
        pytest.skip("needs languages/kichwa in TANDEM_TEST_DATA")
    heading, *lines = (kichwa / "corpus.tsv").read_text("utf-8").splitlines()
    kept = [heading]
    for name, count in {"train": 70, "dev": 15, "test": 20}.items():
        kept += [f"{kichwa}/{line}" for line in lines if line.endswith(f"\t{name}")][:count]
    (tmp_path / "corpus.tsv").write_text("\n".join(kept), "utf-8")
    caplog.set_level(logging.INFO, "tandem")
    corpus = ["data=folder", f"data.root={tmp_path}", f"store={tmp_path / 'store'}", "logger=none"]
    system = ["system=pretrained", "encoder.name=openai/whisper-tiny", "encoder.layer=3"]
    results = run_job(tmp_path / "run", *corpus, *system)
    assert "built from pieces" in caplog.text
    assert results["language_model"]["graph"]["sets"]["test"]["unknown_words"] > 50
    assert results["sets"]["test"]["cer"] < 30

    recognizer = Recognizer.load(tmp_path / "run/model")
    references = (tmp_path / "run/test.ref.trn").read_text("utf-8").casefold().split()
    right = set(" ".join(heard(tmp_path / "run")).casefold().split()) & set(references)
    assert sum(map(recognizer.is_new, right)) >= 3
