"""Our way of running an encoder, against transformers' own."""

import json
import math

import numpy as np
import pytest
import torch
from small_encoders import DEPTH, FAMILIES, WIDTH, save_small_encoder
from torch.nn.functional import cosine_similarity, pad

from tandem import TandemError
from tandem.encoders import w2v_bert, wav2vec2, whisper
from tandem.encoders.checkpoint import find_checkpoint
from tandem.encoders.front_end import EncoderFrontEnd, load_encoder
from tandem.features.mfcc import FilterBank
from tandem.features.spectrum import Spectrum
from tandem.formats import archive

RATE = 16000


@pytest.fixture(scope="module", params=FAMILIES)
def saved(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    return request.param, save_small_encoder(folder, request.param), find_checkpoint(str(folder))


@pytest.fixture
def whisper_folder(tmp_path):
    save_small_encoder(tmp_path / "whisper")
    return tmp_path / "whisper"


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        *((family, {}) for family in FAMILIES),
        ("wav2vec2", {"conv_bias": True, "hidden_act": "gelu_new", "layer_norm_eps": 0.01}),
        ("hubert", {"feat_proj_layer_norm": False, "conv_pos_batch_norm": True}),
        ("wavlm", {"do_stable_layer_norm": True}),
    ],
)
@torch.no_grad()
def test_layers_equal_those_of_transformers(family, settings, tmp_path):
    import transformers

    model = save_small_encoder(tmp_path, family, **settings)
    for weight in model.parameters():  # biases and gains start alike, and could be confused unnoticed
        weight += 0.05 * torch.randn_like(weight)
    model.save_pretrained(tmp_path)
    encoder = load_encoder(find_checkpoint(str(tmp_path)), DEPTH)
    if family == "whisper":  # at this length, our padding makes the 30 s that it insists on
        waveform = 0.1 * torch.randn(30 * RATE - whisper.LEADING_ZEROS - whisper.TRAILING_ZEROS)
        padded = pad(waveform, (whisper.LEADING_ZEROS, whisper.TRAILING_ZEROS)).numpy()
        bands = transformers.WhisperFeatureExtractor()(padded, sampling_rate=RATE, return_tensors="pt").input_features
        expected = model.encoder(bands, output_hidden_states=True).hidden_states
        first_step = expected[0][0, :1]  # which we leave out
        found = encoder.transform(torch.cat([first_step, encoder.embed(waveform)])[None], None)
    elif family == "w2v-bert":  # at this length, the frames fill whole steps
        waveform = 0.1 * torch.randn(RATE + 160)
        padded = pad(waveform, (w2v_bert.LEADING_ZEROS, 0)).numpy()
        inputs = transformers.SeamlessM4TFeatureExtractor()(padded, sampling_rate=RATE, return_tensors="pt")
        expected = model(inputs.input_features, output_hidden_states=True).hidden_states
        found = encoder.transform(encoder.embed(waveform)[None, :-1], None)
    else:
        waveform = 0.1 * torch.randn(RATE) + 0.05
        values = transformers.Wav2Vec2FeatureExtractor()(waveform, sampling_rate=RATE, return_tensors="pt").input_values
        expected = model(pad(values, (0, 2 * encoder.centre)), output_hidden_states=True).hidden_states
        found = encoder.transform(encoder.embed(waveform)[None], None)
    for layer in range(DEPTH):  # transformers may normalise the last
        torch.testing.assert_close(found[layer], expected[layer], atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("bands", [80, 128])
def test_the_mel_filters_are_whispers(bands):
    import transformers

    expected = transformers.WhisperFeatureExtractor(feature_size=bands).mel_filters.T
    np.testing.assert_allclose(whisper.mel_filters(bands), expected, atol=1e-8)


def test_what_a_config_leaves_out_is_as_in_transformers():
    import transformers

    for name, defaults in {
        "Whisper": whisper.DEFAULTS,
        "Wav2Vec2Bert": w2v_bert.DEFAULTS,
        **dict.fromkeys(["Wav2Vec2", "Hubert", "WavLM"], wav2vec2.DEFAULTS),
    }.items():
        theirs = json.loads(getattr(transformers, f"{name}Config")().to_json_string(use_diff=False))
        assert {key: theirs.get(key, value) for key, value in defaults.items()} == defaults


def test_a_padded_batch_equals_its_windows_alone(saved):
    encoder = load_encoder(saved[2], DEPTH)
    windows = [0.1 * torch.randn(samples) for samples in (9000, 4000)]
    for window, steps in zip(windows, encoder.run_batch(windows, [1, DEPTH])):
        (alone,) = encoder.run_batch([window], [1, DEPTH])
        torch.testing.assert_close(steps[: len(alone)], alone, atol=1e-2, rtol=1e-2)


def test_only_the_layers_needed_are_kept_and_saved(saved, tmp_path):
    front_end = EncoderFrontEnd(load_encoder(saved[2], 1), [0, 1])
    assert not [name for name in front_end.state_dict() if "layers.1." in name and "conv_layers" not in name]
    archive.save(front_end, tmp_path)
    waveform = 0.1 * torch.randn(5000)
    assert torch.equal(archive.load(tmp_path)(waveform), front_end(waveform))


@pytest.mark.parametrize("samples", [0, 1, 399, 400, 559, 560, 7777])
@pytest.mark.parametrize("rate", [8000, 16000])
def test_there_are_as_many_frames_as_other_front_ends_have(saved, samples, rate):
    waveform = 0.1 * torch.randn(samples)
    frames = EncoderFrontEnd(load_encoder(saved[2], 1), [0, 1], rate)(waveform)
    assert frames.shape == (len(FilterBank(Spectrum(rate))(waveform)), 2 * WIDTH)
    assert frames.isfinite().all()


@pytest.mark.parametrize("family", ["whisper", "xls-r"])
def test_clicks_lie_at_the_same_frames_as_in_the_filter_bank(family, tmp_path):
    """Layer 0 responds to a click within a few steps. Over many clicks and phases, it is centred on them."""
    save_small_encoder(tmp_path, family)
    encoder = load_encoder(find_checkpoint(str(tmp_path)), 0)
    encoder.config["do_normalize"] = False
    front_end = EncoderFrontEnd(encoder, [0], normalise=False)
    quiet = 1e-2 * torch.randn(70 * RATE)  # three windows
    places = np.arange(8000, len(quiet) - 8000, 8000 + 37)
    clicked = quiet.clone()
    clicked[places] += 1

    def centres(extract):
        change = (extract(clicked) - extract(quiet)).square().sum(1).numpy()
        near = places[:, None] // 160 + np.arange(-6, 5)
        return (change[near] * near).sum(1) / change[near].sum(1)

    offsets = centres(front_end) - centres(FilterBank(Spectrum(RATE)))
    assert abs(offsets.mean()) < 0.4
    assert np.abs(offsets).max() < 1.5


def test_the_windows_of_long_audio_give_each_step_once(whisper_folder):
    """Without positions, layer 0 sees only the samples near each step, so cutting cannot change it."""
    encoder = load_encoder(find_checkpoint(str(whisper_folder)), 0)
    encoder.model.embed_positions.weight.zero_()
    waveform = 0.1 * torch.randn(75 * RATE + 11)
    (steps,) = encoder([waveform], [0])
    assert len(steps) == math.ceil(len(waveform) / encoder.hop)
    for first in (1200, 2450):  # around the two cuts
        (part,) = encoder([waveform[first * encoder.hop : (first + 100) * encoder.hop]], [0])
        assert cosine_similarity(steps[first + 3 : first + 97].float(), part[3:97].float()).min() > 0.999


def test_code_that_a_config_names_is_not_run(whisper_folder):
    (whisper_folder / "custom.py").write_text("raise SystemExit('this ran')")
    config = json.loads((whisper_folder / "config.json").read_text())
    config.update(auto_map={"AutoModel": "custom.Model", "AutoConfig": "custom.Config"}, attn_implementation="a/kernel")
    (whisper_folder / "config.json").write_text(json.dumps(config))
    assert load_encoder(find_checkpoint(str(whisper_folder)), 1)([torch.zeros(640)], [1])[0].shape == (2, WIDTH)


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("config.json", "{", "is not JSON"),
        ("config.json", '{"model_type": "gpt2"}', "is a model of the type 'gpt2'"),
        ("config.json", '{"model_type": "whisper", "encoder_layers": 3}', "config and weights do not fit"),
        ("model.safetensors", "cut short", "is damaged"),
    ],
)
def test_a_damaged_model_is_named(whisper_folder, file, content, message):
    (whisper_folder / file).write_text(content)
    with pytest.raises(TandemError, match=message) as error:
        load_encoder(find_checkpoint(str(whisper_folder)), 1)
    assert str(whisper_folder) in str(error.value)
