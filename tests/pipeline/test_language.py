"""Runs with language models from text, pruning, rescoring, guessed words and probabilities, and their exported models.

The lexicon's ABBY sounds as AB does, and no transcript has it. So the language model alone decides which is heard.
"""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from ngram_formulas import as_mapping, write_arpa
from small_language_models import save_small_lm
from toy import WORDS, results_in, run_job, toy_overrides

from tandem import Experiment, Recognizer, TandemError
from tandem.cli.score import score
from tandem.config.compose import compose_job
from tandem.ngrams import estimate
from tandem.pipeline import disk
from tandem.pipeline.passes import Passes
from tandem.pipeline.runner import make_runner


@pytest.fixture(autouse=True)
def _cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TANDEM_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="module")
def toy(toy_corpus, tmp_path_factory):
    """Overrides with the homophone, and a unigram that prefers it."""
    folder = tmp_path_factory.mktemp("language")
    (folder / "lexicon.txt").write_text((toy_corpus / "lexicon.txt").read_text() + "ABBY a b\n")
    unigram = write_arpa(folder / "lm.arpa", as_mapping(estimate([["ABBY"] * 3 + list(WORDS)], [], 1)))
    overrides = [*toy_overrides(toy_corpus, folder / "store"), "system=mono", f"data.lexicon={folder / 'lexicon.txt'}"]
    return SimpleNamespace(overrides=overrides, misled=[*overrides, f"data.lm={unigram}"], folder=folder)


def random_text(words, count=200):
    return np.random.default_rng(0).choice(list(words), (count, 3)).tolist()


def write_text(path, sentences):
    path.write_text("".join(" ".join(words) + "\n" for words in sentences))
    return path


def heard(folder):
    return [line.rpartition("(")[0].strip() for line in (folder / "test.hyp.trn").read_text().splitlines()]


def assert_model_repeats(run, corpus):
    assert Recognizer.load(run / "model").transcribe_speaker(sorted(corpus.glob("test/6/1/*.flac"))) == heard(run)
    score([str(run / "model"), "data=librispeech", f"data.root={corpus}", "-o", str(run.parent / "scored")])
    assert heard(run.parent / "scored") == heard(run)


def test_a_model_of_text_rescores_what_the_graphs_got_wrong(toy, toy_corpus, tmp_path):
    assert run_job(tmp_path / "first", *toy.misled)["sets"]["test"]["errors"] > 3
    text = write_text(tmp_path / "text", random_text(WORDS))
    results = run_job(tmp_path / "run", *toy.misled, f"decode.rescore_text={text}", "decode.rescore_order=3")
    assert results["sets"]["test"]["errors"] == 0
    graph, rescoring = (results["language_model"][role]["sets"]["test"] for role in ("graph", "rescoring"))
    assert graph["perplexity"] > rescoring["perplexity"] > 3
    assert Recognizer.load(tmp_path / "first/model").neural is None
    assert_model_repeats(tmp_path / "run", toy_corpus)


def test_a_model_too_large_for_the_graph_is_pruned_and_rescores_whole(toy, toy_corpus, tmp_path):
    # ABBY follows more words than AB does, so it is the likelier unigram. But those words are never said.
    text = random_text(WORDS) + [[f"X{number}", "ABBY"] for number in range(9)]
    whole = estimate(text, [], 2)
    arpa = write_arpa(tmp_path / "lm.arpa", as_mapping(whole))
    results = run_job(tmp_path / "run", *toy.overrides, f"data.lm={arpa}", "data.graph_ngrams=5")
    assert results["language_model"]["graph"]["ngrams"] == 6
    assert results["language_model"]["rescoring"]["ngrams"] == whole.size
    assert results["sets"]["test"]["errors"] == 0
    assert_model_repeats(tmp_path / "run", toy_corpus)

    data = toy.overrides[:2]
    score([str(tmp_path / "run/model"), *data, "decode.rescore_lm=null", "-o", str(tmp_path / "pruned")])
    assert results_in(tmp_path / "pruned")["sets"]["test"]["errors"] > 3
    run_job(tmp_path / "misled", *toy.misled)
    score([str(tmp_path / "misled/model"), *data, f"--lm={arpa}", "--graph-ngrams=5", "-o", str(tmp_path / "new")])
    assert heard(tmp_path / "new") == heard(tmp_path / "run")


def test_the_words_of_a_text_join_the_lexicon_and_nothing_is_trained_again(toy, toy_corpus, tmp_path):
    corpus = shutil.copytree(toy_corpus, tmp_path / "corpus")
    listing = corpus / "test/6/1/6-1.trans.txt"
    listing.write_text(listing.read_text().replace("CAD", "C'AD"))
    overrides = [*toy.overrides, f"data.root={corpus}"]
    before = run_job(tmp_path / "before", *overrides)
    assert before["language_model"]["graph"]["sets"]["test"]["unknown_words"] > 10

    text = write_text(tmp_path / "text", [*random_text(WORDS), ["Dab,", "c'ad", "1984."]])
    steps = Experiment(*overrides, f"data.lm_text={text}").plan()
    assert {step.state for step in steps if step.kind == "train"} == {"stored"}
    results = run_job(tmp_path / "run", *overrides, f"data.lm_text={text}")
    assert results["language_model"]["graph"]["sets"]["test"]["unknown_words"] == 0
    assert (tmp_path / "run/guessed.txt").read_text() == "C'AD\tc a d\nDAB\td a b\n"
    assert "count as <unk>: 1984" in " ".join(results["warnings"])

    keys = {step.key for step in Experiment(*overrides, f"data.lm_text={text}").plan() if step.kind == "lm"}
    assert keys == {step.key for step in Experiment(*toy.overrides, f"data.lm_text={text}").plan() if step.kind == "lm"}


def test_training_words_that_the_lexicon_lacks_can_be_guessed(toy, tmp_path):
    (tmp_path / "lexicon.txt").write_text("AB a b\nDB d b\nBCA b c a\n")
    results = run_job(tmp_path / "run", *toy.overrides, f"data.lexicon={tmp_path / 'lexicon.txt'}", "data.g2p=true")
    assert (tmp_path / "run/guessed.txt").read_text() == "CAD\tc a d\n"
    assert results["sets"]["test"]["errors"] == 0


def test_a_lexicons_probabilities_outweigh_the_language_model(toy, toy_corpus, tmp_path):
    (tmp_path / "lexicon.txt").write_text((toy_corpus / "lexicon.txt").read_text() + "ABBY 0.01 a b\n")
    results = run_job(tmp_path / "run", *toy.misled, f"data.lexicon={tmp_path / 'lexicon.txt'}")
    assert results["sets"]["test"]["errors"] == 0
    assert Recognizer.load(tmp_path / "run/model").lexicon.probabilities == {"ABBY a b": [0.01]}


def test_probabilities_are_estimated_from_the_training_data(toy, toy_corpus, tmp_path):
    (tmp_path / "lexicon.txt").write_text((toy_corpus / "lexicon.txt").read_text() + "CAD d d c\n")
    overrides = [*toy.overrides, f"data.lexicon={tmp_path / 'lexicon.txt'}", "decode.estimate_lexicon=true"]
    assert run_job(tmp_path / "run", *overrides)["sets"]["test"]["errors"] == 0
    lexicon = Recognizer.load(tmp_path / "run/model").lexicon
    assert lexicon.probabilities["CAD c a d"][0] == 1 > 10 * lexicon.probabilities["CAD d d c"][0]
    # Half the gaps between words are pauses, and a third of the words end an utterance.
    assert lexicon.silence_probability == pytest.approx(2 / 3, abs=0.12)
    assert_model_repeats(tmp_path / "run", toy_corpus)


def test_a_neural_model_is_tuned_on_dev_and_exported(toy, toy_corpus, tmp_path):
    save_small_lm(tmp_path / "lm", taught=[" ".join(words).capitalize() + "." for words in random_text(WORDS, 60)])
    results = run_job(tmp_path / "run", *toy.misled, f"decode.neural_lm={tmp_path / 'lm'}")
    assert results["sets"]["test"]["errors"] == 0
    assert results["language_model"]["neural"]["weights"]["neural"] > 0

    assert run_job(tmp_path / "misled", *toy.misled)["sets"]["test"]["errors"] > 3
    files = sorted(toy_corpus.glob("test/6/1/*.flac"))
    given = Recognizer.load(tmp_path / "misled/model", neural_lm=tmp_path / "lm")
    assert given.transcribe_speaker(files) == heard(tmp_path / "run")
    shutil.rmtree(tmp_path / "lm")
    assert_model_repeats(tmp_path / "run", toy_corpus)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("data.lm={text} data.lm_text={text}", "Give one of them"),
        ("decode.rescore_order=4", "needs a text"),
        ("decode.rescore_lm={text} decode.rescore_text={text}", "is a finished model"),
        ("decode.rescore_text={text}", "text: 2 of its 3 words are not in the lexicon"),
        ("data.lm_text={text}.gz", r"text\.gz: cannot be read"),
        ("decode.neural_lm={text.parent}", r"has no config\.json"),
    ],
)
def test_mistakes_are_named(toy, tmp_path, overrides, message):
    text = write_text(tmp_path / "text", [["AB", "OTHER", "TONGUE"]])
    with pytest.raises(TandemError, match=message):
        run_job(tmp_path / "run", *toy.overrides, *overrides.format(text=text).split())


def test_the_disk_estimate_meets_what_is_written_and_a_full_disk_is_announced(
    toy_corpus, tmp_path, monkeypatch, caplog
):
    overrides = [*toy_overrides(toy_corpus, tmp_path / "store"), "system=lda_stc", "sizes.speeds=[0.9,1.0]"]

    def estimate_now():
        job = compose_job(*overrides)
        return disk.estimate_bytes(Passes(job, make_runner(job)), ["dev", "test"])[0]

    monkeypatch.setattr(disk, "LATTICE_BYTES_PER_SECOND", 0)  # four words make no lattices to speak of
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    estimated = estimate_now()
    run_job(tmp_path / "run", *overrides)
    assert "GB are free. Make room" in caplog.text
    growing = (path for kind in ("extract", "align", "tie") for path in tmp_path.glob(f"store/{kind}-*/*"))
    assert estimated == pytest.approx(sum(path.stat().st_size for path in growing), rel=0.1)
    assert estimate_now() == 0
