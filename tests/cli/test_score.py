"""`tandem score`, and the lattices and N-best lists that it and `transcribe` write."""

import json
import re
import shutil

import kaldifst
import lhotse
import numpy as np
import pytest
import soundfile
from toy import RATE, WORDS, results_in, run_job

from tandem import Recognizer, TandemError
from tandem.cli.report import report
from tandem.cli.score import score
from tandem.cli.transcribe import transcribe
from tandem.corpora.cuts import file_cut
from tandem.export.lattice_files import htk_slf
from tandem.search.options import Weights
from tandem.search.word_lattice import WordArc, WordLattice


@pytest.fixture(scope="module")
def noisy(trained, toy_corpus, tmp_path_factory):
    """The same system's run on noisy sets, where a homophone makes errors, and the overrides for those sets."""
    folder, random = tmp_path_factory.mktemp("noisy"), np.random.default_rng(0)
    for half in ("train", "test"):
        (folder / "noise" / half / "hiss").mkdir(parents=True)
        for name in "abc":
            soundfile.write(folder / "noise" / half / f"hiss/{name}.wav", 0.1 * random.normal(size=2 * RATE), RATE)
    conditions = ["training=clean", "snrs=[10]", "low_snrs=[]", "unseen_snrs=[]"]
    data = [*trained[1][:2], f"data.noise={folder / 'noise'}", *(f"data.conditions.{key}" for key in conditions)]
    (folder / "lexicon.txt").write_text((toy_corpus / "lexicon.txt").read_text() + "ABBY a b\n")
    unigrams = "".join(f"-0.8 {word}\n" for word in ["<s>", "</s>", *WORDS])
    (folder / "lm.arpa").write_text(f"\\data\\\nngram 1=7\n\\1-grams:\n{unigrams}-0.5 ABBY\n\\end\\\n")
    language = [f"data.lexicon={folder / 'lexicon.txt'}", f"data.lm={folder / 'lm.arpa'}"]
    run_job(folder / "run", *trained[1], *data[2:], *language)
    return folder / "run", data


def test_the_runs_test_set_gives_the_runs_results_without_a_store(noisy, tmp_path, monkeypatch, capsys):
    run, data = noisy
    monkeypatch.chdir(tmp_path)
    score([str(run / "model"), *data, "--set", "test", "-o", "out"])
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    for name in ("test.hyp.trn", "test.ref.trn"):
        assert (tmp_path / "out" / name).read_text() == (run / name).read_text()
    results, expected = results_in(tmp_path / "out"), results_in(run)
    assert results["sets"] == {"test": expected["sets"]["test"]}
    assert results["sets"]["test"]["errors"] > 0
    assert results["sets"]["test"]["nce"] > results["sets"]["test"]["uncalibrated_nce"]
    assert (results["system"], results["calibration"]) == ("sat", expected["calibration"])
    report([str(run), "out", "-o", "report.html"])
    report([str(run), "out"])
    assert capsys.readouterr().out.count(f"| {expected['sets']['test']['wer']:.2f} (") == 2


@pytest.fixture(scope="module")
def cached(noisy, trained, tmp_path_factory):
    """Its run with a cache. Rescoring makes the homophones nearly equal, so that the cache can decide."""
    folder, source = tmp_path_factory.mktemp("cached"), noisy[0].parent
    (folder / "flatter.arpa").write_text((source / "lm.arpa").read_text().replace("-0.5 ABBY", "-0.75 ABBY"))
    language = [f"data.lexicon={source / 'lexicon.txt'}", f"data.lm={source / 'lm.arpa'}"]
    rescoring = [f"decode.rescore_lm={folder / 'flatter.arpa'}", "decode.cache_weight=0.5"]
    run_job(folder / "run", *trained[1], *noisy[1][2:], *language, *rescoring)
    return folder / "run"


def test_a_cache_of_words_acts_alike_in_a_run_and_in_its_model(noisy, cached, tmp_path):
    for weight in ([], ["decode.cache_weight=0"]):
        score([str(cached / "model"), *noisy[1], *weight, "-o", str(tmp_path)])
        assert (results_in(tmp_path)["sets"]["test"] == results_in(cached)["sets"]["test"]) == (not weight)


def test_recordings_share_a_cache_and_an_unreadable_one_keeps_its_place(cached, toy_corpus):
    recognizer = Recognizer.load(cached / "model")
    files = sorted(toy_corpus.glob("test/6/1/*.flac"))
    first, missing, *others = recognizer.recognize([files[0], "missing.wav", *files[1:]])
    assert isinstance(missing, TandemError)
    speech = list(recognizer.speech(files))
    lattices = recognizer.lattices([piece.frames for piece in speech])
    expected = [recognizer.timed_words(lattice, piece.timeline) for lattice, piece in zip(lattices, speech)]
    assert [first, *others] == expected != list(recognizer.with_search(cache_weight=0).recognize(files))


def test_tuning_on_dev_finds_the_runs_weights(noisy, tmp_path):
    run, data = noisy
    start = ["--lm-weight=12", "decode.insertion_penalty=0"]
    score([str(run / "model"), *data, *start, "decode.tune=true", "-o", str(tmp_path)])
    results, expected = results_in(tmp_path), results_in(run)
    for key in ("lm_weight", "insertion_penalty", "calibration"):
        assert results[key] == expected[key]
    assert results["sets"] == {name: expected["sets"][name] for name in ("dev", "test")}
    assert results["tuned_on"] == "dev"


@pytest.mark.parametrize("kind", ["librispeech", "kaldi", "kaldi directory", "lhotse", "folder"])
def test_a_corpus_needs_no_training_set(model, toy_corpus, tmp_path, kind):
    source, root = toy_corpus / "test/6/1", tmp_path / "corpus"
    texts = dict(line.split(" ", 1) for line in (source / "6-1.trans.txt").read_text().splitlines())
    folder = root / {"librispeech": "test/6/1", "kaldi": "test"}.get(kind, "")
    shutil.copytree(source, folder, ignore=None if kind == "librispeech" else shutil.ignore_patterns("*.txt"))
    if kind.startswith("kaldi"):
        (folder / "wav.scp").write_text("".join(f"{name} {folder / name}.flac\n" for name in texts))
        (folder / "utt2spk").write_text("".join(f"{name} 6\n" for name in texts))
        shutil.copy(source / "6-1.trans.txt", folder / "text")
    elif kind == "lhotse":
        cuts = (file_cut(folder / f"{name}.flac", name, "6", text) for name, text in texts.items())
        lhotse.CutSet.from_cuts(cuts).to_file(root / "cuts_test.jsonl")
    elif kind == "folder":
        (root / "t.csv").write_text("audio,speaker,text\n" + "".join(f"{n}.flac,6,{t}\n" for n, t in texts.items()))
    score([model, f"data={kind.split()[0]}", f"data.root={root}", "-o", str(tmp_path / "out")])
    (name, found), *others = results_in(tmp_path / "out")["sets"].items()
    assert (name, found["words"], found["errors"], others) == ("test", len(" ".join(texts.values()).split()), 0, [])


def test_mistakes_are_refused_and_keys_without_effect_are_named(trained, model, tmp_path, caplog):
    folder, overrides = trained
    for arguments, message in [
        (["-o", str(folder)], "is a run's folder"),
        (["--tune=test"], "must not be chosen on test data"),
        (["--set=eval"], "has no set 'eval'. Choose from train, dev, test"),
        (["--beam=9", "decode.beam=8"], "decode.beam and --beam set the same thing"),
        (["--cache-weight=1"], "cache_weight: 1.0 is not allowed"),
        (["--lm-weight=0"], "lm_weight: 0.0 is not allowed"),
    ]:
        with pytest.raises(TandemError, match=message):
            score([model, *overrides[:2], "-o", str(tmp_path), *arguments])
    score(
        [
            model,
            *overrides[:2],
            "sizes.width=3",
            "data.sample_rate=16000",
            "--insertion-penalty=1e4",
            "-o",
            str(tmp_path),
        ]
    )
    results = results_in(tmp_path)
    assert "These keys have no effect on `tandem score`: sizes.width." in results["warnings"]
    assert "data.sample_rate has no effect" in caplog.text
    assert results["sets"]["test"]["deletions"] > results["sets"]["test"]["words"] / 2


def cheapest(arcs, end):
    """By OpenFst: the words and the cost of the best path through (source, target, word, cost) arcs."""
    text = "".join(f"{source} {target} {word} {word} {cost}\n" for source, target, word, cost in arcs) + f"{end}\n"
    _, _, words, cost = kaldifst.get_linear_symbol_sequence(kaldifst.shortest_path(kaldifst.compile(text)))
    return words, cost.value


def slf_lines(path):
    return [dict(re.findall(r"(\w+)=(\S+)", line)) for line in path.read_text().splitlines()]


def test_openfst_finds_the_hypotheses_in_the_lattices(noisy, tmp_path):
    run, data = noisy
    wide = ["--beam=300", "--lattice-beam=15", "--insertion-penalty=0.5"]
    score([str(run / "model"), *data, *wide, "--lattices=htk", "--lattices=kaldi", "--nbest=3", "-o", str(tmp_path)])
    weight = results_in(tmp_path)["lm_weight"]
    symbols = kaldifst.SymbolTable.read_text(str(tmp_path / "words.txt"))
    heard = {line.split()[-1][1:-1]: line.split()[:-1] for line in (tmp_path / "test.hyp.trn").read_text().splitlines()}
    nbest = [json.loads(line) for line in (tmp_path / "test.nbest.jsonl").read_text().splitlines()]
    best = {row["id"]: row for row in nbest if row["rank"] == 1}
    entries = [entry.split("\n") for entry in (tmp_path / "test.lattices.txt").read_text().split("\n\n")[:-1]]
    assert [key for key, *_ in entries] == [f"{name} " for name in heard]
    assert len(nbest) > len(best)
    for name, (_, *lines, end) in zip(heard, entries):
        rows = [re.split("[ ,]", line) for line in lines]
        kaldi = [(s, e, w, float(graph) + float(ac) / weight + 0.5 * (w != "0")) for s, e, w, graph, ac, _ in rows]
        slf = slf_lines(tmp_path / "test.lattices" / f"{name}.slf")
        scale, penalty = float(slf[2]["lmscale"]), float(slf[2]["wdpenalty"])
        htk = []
        for link in (line for line in slf if "J" in line):
            word = 0 if link["W"] == "!NULL" else symbols.find(link["W"])
            total = float(link["a"]) + scale * float(link["l"]) + penalty * (word > 0)
            htk.append((link["S"], link["E"], word, -total / scale))
        for words, cost in (cheapest(kaldi, end), cheapest(htk, int(slf[3]["N"]) - 1)):
            assert [symbols.find(word) for word in words] == heard[name] == best[name]["text"].split()
            assert -cost == pytest.approx(best[name]["score"], abs=0.02)


def test_a_long_recordings_lattice_is_on_its_clock(model, say, tmp_path, capsys):
    samples, _ = soundfile.read(say(tmp_path / "a.wav", "...cad..ab.." * 15))
    soundfile.write(tmp_path / "a.wav", np.concatenate([np.zeros(RATE), samples, np.zeros(40 * RATE), samples]), RATE)
    transcribe(
        [model, str(tmp_path / "a.wav"), "--format=json", "--lattices=htk", "--lattices=kaldi", "-o", str(tmp_path)]
    )
    words = json.loads(capsys.readouterr().out)["words"]
    assert [word["start"] for word in words[::30]] == pytest.approx([1.3, 59.3], abs=0.045)
    slf = slf_lines(tmp_path / "lattices/a.slf")
    times = {line["I"]: float(line["t"]) for line in slf if "I" in line}
    links = [line for line in slf if "J" in line]
    for word in words:
        spans = [(times[link["S"]], times[link["E"]]) for link in links if link["W"] == word["text"]]
        assert pytest.approx((word["start"], word["end"]), abs=0.011) in spans
    for link, line in zip(links, (tmp_path / "lattices.txt").read_text().splitlines()[1:]):
        assert len(re.findall(r"\d+", line.split(",")[2])) == round(100 * (times[link["E"]] - times[link["S"]]))


def test_htk_is_given_quotes_as_text():
    lattice = WordLattice([0, 1, 2], [WordArc(0, 1, 1, 0, 0, 0, [0]), WordArc(1, 2, 2, 0, 0, 0, [0])])
    text = htk_slf("a", lattice, ["<eps>", "'TIS'", '"a\\'], Weights(), 0.01)
    assert re.findall(r"W=(\S+)", text) == ["\\'TIS'", '\\"a\\\\']
