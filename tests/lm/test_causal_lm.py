"""Scores of sentences against the library's own, a sentence at a time."""

import json

import pytest
import torch
from small_language_models import log_probability, save_small_lm

from tandem.errors import TandemError
from tandem.formats import archive
from tandem.lm.causal_lm import CausalLm
from tandem.lm.causal_lm_files import find_causal_lm

SENTENCES = ["AB CAD", "AB CAD DB", "AB CAB", "", "AB CAD", "DB " * 7, "CAD " * 6, "BCA " * 5]


def read(folder):
    return CausalLm.read(find_causal_lm(str(folder)))


@pytest.mark.parametrize(("family", "shares_prefixes"), [("gpt2", True), ("llama", True), ("bloom", False)])
def test_batches_score_as_single_sentences(tmp_path, family, shares_prefixes):
    network = save_small_lm(tmp_path / "lm", family)
    expected = [log_probability(network, text.strip().capitalize() + ".").item() for text in SENTENCES]
    archive.save(read(tmp_path / "lm"), tmp_path / "saved")
    model = archive.load(tmp_path / "saved")
    assert model([text.split() for text in SENTENCES]) == pytest.approx(expected, abs=1e-3)
    assert model.shares_prefixes == shares_prefixes


def test_a_sentence_beyond_the_models_length_is_scored_in_pieces(tmp_path):
    network = save_small_lm(tmp_path)
    text = "Cad" + " cad" * 19 + "."
    expected = log_probability(network, text[:48]) + log_probability(network, text[48:])
    whole = read(tmp_path)([["CAD"] * 20])[0]
    assert whole == pytest.approx(expected.item(), abs=1e-3)


def test_what_is_no_causal_model_is_refused_and_its_code_is_not_run(tmp_path):
    save_small_lm(tmp_path / "bert", "bert")
    with pytest.raises(TandemError, match="bert: looks ahead"):
        read(tmp_path / "bert").prepare()

    folder = tmp_path / "own"
    save_small_lm(folder)
    (folder / "code.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    config = json.loads((folder / "config.json").read_text())
    config |= {"model_type": "own", "auto_map": {"AutoConfig": "code.Config", "AutoModelForCausalLM": "code.Model"}}
    (folder / "config.json").write_text(json.dumps(config))
    with pytest.raises(TandemError, match="own code is never run"):
        read(folder).prepare()
    assert not (tmp_path / "ran").exists()


@pytest.mark.usefixtures("speech")  # where there is real speech, the Hub's models are at hand too
def test_distilgpt2_reads_upper_case_transcripts_as_prose():
    import transformers

    name = "distilbert/distilgpt2"
    model = CausalLm.read(find_causal_lm(name))
    right = "THEN I WENT TO LONDON BY TRAIN"
    assert model.written(right.split()) == "Then I went to London by train."
    scores = model([right.split(), right.replace("TO", "TWO").split(), right.replace("BY", "BUY").split()])
    assert scores[0] > max(scores[1:]) + 3
    tokens = transformers.AutoTokenizer.from_pretrained(name)("<|endoftext|>Then I went to London by train.").input_ids
    row = torch.tensor([tokens])
    loss = transformers.AutoModelForCausalLM.from_pretrained(name)(row, labels=row).loss.item()
    assert scores[0] == pytest.approx(-loss * (len(tokens) - 1), abs=0.01)
