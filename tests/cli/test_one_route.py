"""An exported model takes what a run takes about words, and does no work twice."""

import shutil
import threading
from collections import Counter

import numpy as np
import pytest
import torch
from ngram_formulas import as_mapping, sentence_score
from toy import WORDS, results_in

from tandem import Experiment, Recognizer
from tandem.cli.adapt import adapt
from tandem.cli.lm import lm
from tandem.cli.score import score
from tandem.cli.transcribe import transcribe
from tandem.decoding.language_options import CONFIG_KEYS
from tandem.features.mfcc import Mfcc
from tandem.ngrams import read_arpa
from tandem.search.decoder import Decoder

UTTERANCES_IN_A_SET = 10


@pytest.fixture
def text(tmp_path):
    """Sentences that have the new word DAB."""
    sentences = np.random.default_rng(0).choice([*WORDS, "DAB"], (100, 3))
    (tmp_path / "text").write_text("".join(" ".join(words) + "\n" for words in sentences))
    return tmp_path / "text"


@pytest.fixture
def two_threads():
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(threads)


def test_tuning_computes_the_features_once_for_all_its_rounds(trained, model, tmp_path, monkeypatch):
    calls = Counter()

    def counted(cls, name):
        method = getattr(cls, name)
        monkeypatch.setattr(cls, name, lambda *arguments: calls.update([cls]) or method(*arguments))

    counted(Mfcc, "from_bands")
    counted(Recognizer, "lattices")
    arguments = [model, *trained[1][:2], "--set=dev", "-o", str(tmp_path)]
    score(arguments)
    untuned = calls.copy()
    calls.clear()
    score([*arguments, "--tune=dev", "--lm-weight=2000"])
    assert calls[Recognizer] > untuned[Recognizer]
    assert calls[Mfcc] == untuned[Mfcc] == UTTERANCES_IN_A_SET


@pytest.mark.parametrize("command", [transcribe, score])
def test_one_speaker_is_searched_on_all_threads(trained, model, tmp_path, monkeypatch, two_threads, command):
    """Each search waits until two threads have begun one."""
    searching = set()
    both_search = threading.Event()
    search = Decoder.__call__

    def waiting(decoder, utterances):
        if decoder.model is last_pass.model:
            searching.add(threading.get_ident())
            if len(searching) == 2:
                both_search.set()
            assert both_search.wait(timeout=30)
        return search(decoder, utterances)

    last_pass = Recognizer.load(model)
    monkeypatch.setattr(Recognizer, "load", lambda *_, **__: last_pass)
    monkeypatch.setattr(Decoder, "__call__", waiting)
    command([model, *trained[1][:2], *(["-o", str(tmp_path)] if command is score else [])])
    assert len(searching) == 2


def test_every_key_about_words_is_a_flag_of_the_commands(capsys):
    for command in (transcribe, score, adapt):
        with pytest.raises(SystemExit):
            command(["--help"])
        usage = capsys.readouterr().out
        assert [name for name in CONFIG_KEYS if f"--{name.replace('_', '-')}" not in usage] == []


def test_a_text_gives_a_model_new_words_in_each_command(model, text, say, tmp_path, capsys):
    audio = say(tmp_path / "corpus/a.wav", "...dab..cad..ab..", "DAB CAD AB")
    assert "DAB" not in Recognizer.load(model).transcribe(audio)

    transcribe([model, audio, f"--lm-text={text}"])
    assert capsys.readouterr().out == f"{audio}\tDAB CAD AB\n"
    corpus = ["data=folder", f"data.root={tmp_path / 'corpus'}"]
    score([model, *corpus, f"data.lm_text={text}", "-o", str(tmp_path / "scored")])
    assert results_in(tmp_path / "scored")["sets"]["test"]["errors"] == 0
    adapt([model, f"--lm-text={text}", "-o", str(tmp_path / "new")])
    text.unlink()
    assert Recognizer.load(tmp_path / "new").transcribe(audio) == "DAB CAD AB"


@pytest.mark.parametrize("name", ["lm.arpa", "lm.arpa.gz"])
def test_the_written_arpa_file_scores_sentences_as_the_model_does(model, text, tmp_path, name):
    adapt([model, f"--lm-text={text}", "--rescore-order=4", "-o", str(tmp_path / "new")])
    recognizer = Recognizer.load(tmp_path / "new")
    sentences = np.random.default_rng(1).choice([*WORDS, "DAB"], (20, 5)).tolist()
    for flags, language_model in (([], recognizer.rescoring_lm), (["--graph"], recognizer.graph_lm)):
        lm([str(tmp_path / "new"), *flags, "-o", str(tmp_path / name)])
        ngrams = as_mapping(read_arpa(tmp_path / name))
        assert max(map(len, ngrams)) == (3 if flags else 4)
        for words in sentences:
            expected = language_model.score(recognizer.lexicon.encode(words))
            assert sentence_score(ngrams, words) == pytest.approx(expected, abs=1e-3)


def test_an_experiment_names_the_words_of_its_lattices_when_a_text_adds_some(trained, text, tmp_path):
    folder, overrides = trained
    store = shutil.copytree(folder / "store", tmp_path / "store")
    narrow = "decode.lattice_beam=0.01"
    experiment = Experiment(*overrides, f"store={store}", "system=tri", f"data.lm_text={text}", narrow)
    words = experiment.words()
    assert words.index("DAB") < words.index("DB")  # so the text has moved a word's number
    transcripts = experiment.transcripts("dev")
    for name, lattice in experiment.lattices().items():
        assert {words[number] for number in lattice.word.tolist() if number} == set(transcripts[name])
