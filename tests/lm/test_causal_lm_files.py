"""Finding a causal language model's files."""

import pytest
import torch
from safetensors.torch import load_file
from small_language_models import save_small_lm

from tandem import TandemError
from tandem.formats.weights import SAFE_TORCH
from tandem.lm.causal_lm import CausalLm
from tandem.lm.causal_lm_files import find_causal_lm


@pytest.mark.skipif(torch.__version__ < SAFE_TORCH, reason="this torch opens no pickles")
def test_a_model_with_only_a_pickle_scores_the_same(tmp_path):
    save_small_lm(tmp_path)
    sentences = [["AB", "CAD"], ["DB"]]
    expected = CausalLm.read(find_causal_lm(str(tmp_path)))(sentences)
    torch.save(load_file(tmp_path / "model.safetensors"), tmp_path / "pytorch_model.bin")
    (tmp_path / "model.safetensors").unlink()
    assert CausalLm.read(find_causal_lm(str(tmp_path)))(sentences).tolist() == expected.tolist()


def test_messages_name_the_settings_of_the_language_model_and_keep_the_users_words():
    with pytest.raises(TandemError, match=r"^decode\.neural_lm: no/such/encoder\.name is .*openai-community/gpt2"):
        find_causal_lm("no/such/encoder.name")
