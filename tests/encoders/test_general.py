"""The general route, on small random models of types that have no family."""

import json
import math

import pytest
import torch
from small_encoders import DEPTH, WIDTH, save_small_encoder
from torch.nn.functional import pad

from tandem import TandemError
from tandem.encoders.checkpoint import find_checkpoint
from tandem.encoders.front_end import EncoderFrontEnd, load_encoder
from tandem.encoders.general import TransformersEncoder
from tandem.formats import archive

RATE = 16000
SIZES = {"hidden_size": WIDTH, "num_attention_heads": 2, "intermediate_size": 64, "num_hidden_layers": DEPTH}
CONVOLUTIONS = {"conv_dim": [16] * 7, "num_conv_pos_embeddings": 4, "num_conv_pos_embedding_groups": 2}
CLOCKS = {"data2vec": (320, 200), "conformer": (320, 200), "speech-to-text": (640, 200)}  # hop and centre


def save_model(folder, name):
    """Returns the model's encoder and its feature extractor."""
    import transformers

    torch.manual_seed(0)
    extractor = transformers.Wav2Vec2FeatureExtractor()
    if name == "data2vec":  # with a head, so that its weights have a prefix
        model = transformers.Data2VecAudioForCTC(transformers.Data2VecAudioConfig(**SIZES, **CONVOLUTIONS))
        encoder = model.data2vec_audio
    elif name == "conformer":  # which normalises its last layer, and has buffers that are not saved
        config = transformers.Wav2Vec2ConformerConfig(position_embeddings_type="rotary", **SIZES, **CONVOLUTIONS)
        model = encoder = transformers.Wav2Vec2ConformerModel(config)
    else:
        sizes = {"d_model": WIDTH, "encoder_layers": DEPTH, "decoder_layers": 1, "conv_channels": 16, "vocab_size": 8}
        config = transformers.Speech2TextConfig(encoder_ffn_dim=16, decoder_ffn_dim=16, **sizes)
        model = transformers.Speech2TextForConditionalGeneration(config)
        encoder = model.model.encoder
        extractor = transformers.Speech2TextFeatureExtractor()
    model.save_pretrained(folder)
    extractor.save_pretrained(folder)
    return encoder.eval(), extractor


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("name", CLOCKS)
@torch.no_grad()
def test_a_layer_is_that_of_the_whole_model_and_is_saved_without_the_top(name, tmp_path):
    whole, extractor = save_model(tmp_path, name)
    encoder = load_encoder(find_checkpoint(str(tmp_path)), 1)
    assert (encoder.hop, encoder.centre, encoder.width) == (*CLOCKS[name], WIDTH)
    assert not [key for key in encoder.weights if key.startswith(("decoder", "encoder.layers.2.", "layers.2."))]

    waveform = 0.1 * torch.randn(RATE + 77)
    padded = pad(waveform, (0, 2 * encoder.centre + encoder.hop)).numpy()
    values = extractor(padded, sampling_rate=RATE, return_tensors="pt")[extractor.model_input_names[0]]
    expected = whole(values, output_hidden_states=True).hidden_states[1][0]
    (steps,) = encoder([waveform], [1])
    torch.testing.assert_close(steps.float(), expected[: math.ceil(len(waveform) / encoder.hop)], atol=2e-3, rtol=2e-3)

    front_end = EncoderFrontEnd(encoder, [1])
    archive.save(front_end, tmp_path / "saved")
    random_state = torch.get_rng_state()
    assert torch.equal(archive.load(tmp_path / "saved")(waveform), front_end(waveform))
    assert torch.equal(torch.get_rng_state(), random_state)
    assert [len(front_end(waveform[:samples])) for samples in (0, 1, 400)] == [0, 0, 1]


def test_a_variant_that_its_family_cannot_run_takes_the_general_route(tmp_path):
    save_small_encoder(tmp_path, "w2v-bert", position_embeddings_type="rotary")
    encoder = load_encoder(find_checkpoint(str(tmp_path)), DEPTH)
    assert isinstance(encoder, TransformersEncoder)
    assert encoder([0.1 * torch.randn(3200)], [0, DEPTH])[0].shape == (10, 2 * WIDTH)


def test_code_that_the_files_name_is_not_run(tmp_path):
    save_model(tmp_path, "data2vec")
    (tmp_path / "custom.py").write_text("raise SystemExit('this ran')")
    edit(tmp_path / "config.json", auto_map={"AutoModel": "custom.Model", "AutoConfig": "custom.Config"})
    edit(tmp_path / "preprocessor_config.json", auto_map={"AutoFeatureExtractor": "custom.Extractor"})
    assert load_encoder(find_checkpoint(str(tmp_path)), 1).width == WIDTH


@pytest.mark.parametrize(
    ("file", "changes", "message"),
    [
        ("config.json", {"model_type": "its-own"}, "own code is never run"),
        ("config.json", {"num_hidden_layers": DEPTH + 1}, "its weights lack"),
        ("preprocessor_config.json", {"sampling_rate": 24000}, "for audio at 16000 Hz"),
        ("preprocessor_config.json", {"feature_extractor_type": "AutoModel"}, "no feature extractor AutoModel"),
    ],
)
def test_a_model_that_cannot_serve_is_named(tmp_path, file, changes, message):
    save_model(tmp_path, "data2vec")
    edit(tmp_path / file, **changes)
    with pytest.raises(TandemError, match=message) as error:
        load_encoder(find_checkpoint(str(tmp_path)), DEPTH)
    assert str(tmp_path) in str(error.value)
