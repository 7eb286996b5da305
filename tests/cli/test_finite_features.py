"""A command with an exported model stops at features that are not finite."""

import pytest
import torch

from tandem import TandemError
from tandem.cli.adapt import adapt
from tandem.cli.align import align
from tandem.cli.extract import extract
from tandem.cli.score import score
from tandem.cli.transcribe import transcribe
from tandem.features.mfcc import Mfcc

LONG_FRAMES = 150


@pytest.fixture
def corpus(say, tmp_path, monkeypatch):
    """Two utterances of one speaker, of which the longer gets infinite cepstra."""
    from_bands = Mfcc.from_bands
    monkeypatch.setattr(
        Mfcc, "from_bands", lambda mfcc, bands: from_bands(mfcc, bands * (torch.inf if len(bands) > LONG_FRAMES else 1))
    )
    say(tmp_path / "corpus/test/ann/brief.wav", "...cad..", "cad")
    say(tmp_path / "corpus/test/ann/lengthy.wav", "...cad..ab..bca..db..", "cad ab bca db")
    return tmp_path / "corpus"


@pytest.mark.parametrize("command", [transcribe, score, align, extract, adapt])
def test_the_utterance_of_a_corpus_and_the_stream_are_named(model, corpus, tmp_path, command):
    output = [] if command is transcribe else ["-o", str(tmp_path / "out")]
    with pytest.raises(TandemError, match=r"lengthy: the feature stream 'features' gives NaN or infinite values"):
        command([model, "data=folder", f"data.root={corpus}", "--set=test", *output])
    assert not (tmp_path / "out").exists()


def test_a_file_is_named_by_its_path(model, corpus):
    with pytest.raises(TandemError, match=r"lengthy\.wav: the feature stream 'features'"):
        transcribe([model, *map(str, sorted(corpus.rglob("*.wav"))), "--one-speaker"])
