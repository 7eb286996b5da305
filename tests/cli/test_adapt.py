"""Changing an exported model: its words, its language model and its Gaussians."""

import os

import numpy as np
import pytest
from toy import WORDS, results_in

from tandem import Recognizer, TandemError
from tandem.cli.adapt import adapt
from tandem.cli.score import score
from tandem.cli.transcribe import transcribe
from tandem.recognizer import graph_cache

LEXICON = "".join(f"{word} {' '.join(phones)}\n" for word, phones in WORDS.items())


def arpa(path, words):
    unigrams = "".join(f"-0.7 {word}\n" for word in ["</s>", *words])
    path.write_text(f"\\data\\\nngram 1={len(words) + 2}\n\\1-grams:\n-99 <s>\n{unigrams}\\end\\\n")
    return path


@pytest.fixture
def named(say, tmp_path):
    """Between two known words, with no pause, one that the model lacks."""
    return say(tmp_path / "named.wav", "...abcbacdb..")


@pytest.mark.parametrize("which", ["model", "format_1_model"])
def test_added_words_are_recognised(request, which, named, timed, tmp_path, capsys):
    model = request.getfixturevalue(which)
    (names := tmp_path / "names.txt").write_text("Zoë c b a c\nDACAB\n", "utf-16")
    (lexicon := tmp_path / "lexicon.txt").write_text(LEXICON + "Zoë c b a c\n", "utf-8")
    assert "Zoë" not in Recognizer.load(model).transcribe(named)
    for given in (f"--words={names}", f"data.lexicon={lexicon}"):
        transcribe([model, named, timed, "--one-speaker", given])
        assert capsys.readouterr().out == f"{named}\tAB Zoë DB\n{timed}\tCAD AB\n"
    recognizer = Recognizer.load(model, words={"Zoë": "c b a c", "DACAB": None})
    assert recognizer.transcribe(named) == "AB Zoë DB"
    assert recognizer.lexicon.entries()["DACAB"] == [list("dacab")]  # spelt, as the model's words are
    graphs = [recognizer.graph, *(first_pass.graph for first_pass in recognizer.first_passes)]
    assert len(graphs) > 2
    assert all(recognizer.lexicon.numbers["Zoë"] in graph.word for graph in graphs)
    adapt([model, f"--words={names}", "--beam=20", "-o", str(tmp_path / "new")])
    saved = Recognizer.load(tmp_path / "new")
    assert (saved.transcribe(named), saved.beams.beam) == ("AB Zoë DB", 20)


@pytest.mark.parametrize("which", ["model", "format_1_model"])
def test_another_lexicon_or_language_model_decides_the_words(request, which, timed, tmp_path, caplog):
    model = request.getfixturevalue(which)
    (lexicon := tmp_path / "lexicon.txt").write_text("cad c a d\nABBY a b\n")
    assert Recognizer.load(model, lexicon=lexicon).transcribe(timed) == "cad ABBY"
    assert "lacks 3 of the model's 4 words" in caplog.text
    assert "CAD" not in Recognizer.load(model, lm=arpa(tmp_path / "lm.arpa", ["ab", "db"])).transcribe(timed)
    lexicon.write_text(LEXICON + "ABBY a b\n")
    changes = {"lexicon": lexicon, "lm": arpa(tmp_path / "lm.arpa", [*WORDS, "ABBY"])}
    for word in ("AB", "ABBY"):
        recognizer = Recognizer.load(model, rescore_lm=arpa(tmp_path / "big.arpa", ["CAD", word]), **changes)
        assert recognizer.transcribe(timed) == f"CAD {word}"
    recognizer.save(tmp_path / "rescoring")
    assert Recognizer.load(tmp_path / "rescoring", words={"KAD": "c a d"}).rescoring[1].vocabulary() == {3, 5, 7}


def test_a_graph_is_compiled_once_and_again_if_damaged(model, named, cache, monkeypatch, toy_corpus):
    compiled, real = [], graph_cache.decoding_graph
    monkeypatch.setattr(graph_cache, "decoding_graph", lambda *given: compiled.append(1) or real(*given))
    Recognizer.load(model, lexicon=toy_corpus / "lexicon.txt")
    assert not compiled
    Recognizer.load(model, words={"X": "c b a c"})
    count = len(compiled)
    assert count == len(os.listdir(cache)) > 0
    assert Recognizer.load(model, words={"X": "c b a c"}).transcribe(named) == "AB X DB"
    assert len(compiled) == count
    damaged = next(cache.glob("*/*.safetensors"))
    damaged.write_bytes(damaged.read_bytes()[:-4] + b"oops")
    assert Recognizer.load(model, words={"X": "c b a c"}).transcribe(named) == "AB X DB"
    assert len(compiled) == count + 1
    monkeypatch.setattr(graph_cache, "KEPT", count)
    assert "X" not in Recognizer.load(model, words={"X": "d a d a"}).transcribe(named)
    assert len(os.listdir(cache)) == count


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("lexicon", "AB a b\nZED z e d\n", r"phones that the model lacks: e \(in ZED\), z \(in ZED\).*a, b, c, d"),
        ("words", "AB\nZED\n", "no pronunciation is known for ZED"),
        ("words", "<s> a\n", "cannot be words"),
        ("words", "\n", "holds no pronunciations"),
        ("lm", "AB\n", "ARPA"),
    ],
)
def test_a_bad_file_is_named(model, tmp_path, option, text, message):
    (tmp_path / "given.txt").write_text(text)
    with pytest.raises(TandemError, match=f"given.txt: .*{message}"):
        Recognizer.load(model, **{option: tmp_path / "given.txt"})


def test_adapting_to_a_new_voice_removes_errors(model, say, tmp_path):
    random = np.random.default_rng(0)
    for name in ("train", "test"):
        for take in range(12):
            words = random.choice(list(WORDS), 4)
            phones = "..." + ".".join(WORDS[word] for word in words) + ".."
            say(tmp_path / f"corpus/{name}/ann/{take}.wav", phones, " ".join(words), detuned=1.2)
    corpus = ["data=folder", f"data.root={tmp_path / 'corpus'}"]
    with pytest.raises(TandemError, match="is the model itself"):
        adapt([model, *corpus, "-o", model])
    adapt([model, *corpus, "-o", str(tmp_path / "ann")])
    score([model, *corpus, "-o", str(tmp_path / "before")])
    score([str(tmp_path / "ann"), *corpus, "-o", str(tmp_path / "after")])
    before, after = (results_in(tmp_path / name)["sets"]["test"]["errors"] for name in ("before", "after"))
    assert after < before / 3
