"""The encoders' linear layers in 8-bit integers."""

import copy
import warnings

import pytest
import torch
from small_encoders import DEPTH, save_small_encoder
from torch import nn

from tandem.encoders import int8
from tandem.encoders.checkpoint import find_checkpoint
from tandem.encoders.front_end import EncoderFrontEnd, load_encoder
from tandem.encoders.sharing import with_shared_encoders
from tandem.formats import archive
from tandem.transforms.stream import Stream

needs_kernel = pytest.mark.skipif(bool(int8.why_int8_is_slow()), reason="this machine has no integer product")


def in_int8(layer):
    holder = nn.Sequential(copy.deepcopy(layer))
    weights = holder.state_dict()
    int8.use_int8(holder)
    holder.load_state_dict(int8.rounded_weights(holder, weights))
    return holder[0]


def relative_error(found, expected):
    return float((found.float() - expected.float()).norm() / expected.float().norm())


@pytest.fixture(scope="module", params=["whisper", "wavlm"])
def checkpoint(request, tmp_path_factory):
    save_small_encoder(folder := tmp_path_factory.mktemp(request.param), request.param)
    return find_checkpoint(str(folder))


@pytest.mark.parametrize(("width", "bias"), [(512, True), (64, False), (6, True)])
@torch.no_grad()
def test_a_layer_is_near_its_original_at_any_level_of_each_row(width, bias):
    layer = nn.Linear(width, 40, bias=bias)
    rows = torch.randn(3, 5, width) * torch.tensor([0.01, 1, 1000])[:, None, None]
    for found, expected in zip(in_int8(layer)(rows), layer(rows)):
        assert relative_error(found, expected) < 0.025


@torch.no_grad()
def test_a_loud_channel_leaves_the_others_their_levels(monkeypatch):
    layer = nn.Linear(512, 40, bias=False)
    layer.weight[:, 7] = 0
    rows = torch.randn(20, 512)
    rows[:, 7] = 100
    with_mixing = relative_error(in_int8(layer)(rows), layer(rows))
    monkeypatch.setattr(int8, "MIXING_ROUNDS", 0)
    assert with_mixing < 0.5 * relative_error(in_int8(layer).in_floats(rows), layer(rows))


@needs_kernel
def test_the_kernel_gives_what_floats_do_even_at_the_largest_levels():
    layer = in_int8(nn.Linear(256, 24))
    layer.weight[:4] = int8.LARGEST_WEIGHT
    rows = torch.randn(9, 256)
    rows[0] = 0
    rows[1] = torch.arange(256) < 16  # which mixing spreads evenly
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # as torch gives for what it means to remove
        torch.testing.assert_close(layer.in_integers(rows), layer.in_floats(rows), atol=1e-5, rtol=1e-5)


def test_a_nan_is_not_rounded_away():
    rows = torch.randn(2, 32)
    rows[1, 5] = torch.nan
    assert in_int8(nn.Linear(32, 4))(rows).isnan().all(1).tolist() == [False, True]


@needs_kernel
def test_without_the_kernel_a_warning_says_why(monkeypatch, caplog):
    layer = in_int8(nn.Linear(32, 4))
    rows = torch.randn(5, 32)
    expected = layer(rows)
    monkeypatch.setattr("platform.machine", lambda: "arm64")
    monkeypatch.setattr(int8, "why_int8_is_slow", int8.why_int8_is_slow.__wrapped__)
    monkeypatch.setattr(int8, "_has_kernel", int8._has_kernel.__wrapped__)
    monkeypatch.delattr(int8, "_multiply")
    torch.testing.assert_close(layer(rows), expected)
    assert "only on x86 CPUs, and this one is arm64" in caplog.text


def test_an_encoder_is_near_its_original_and_is_saved_and_copied_as_it_is(checkpoint, tmp_path):
    encoder = load_encoder(checkpoint, DEPTH, torch.int8)
    audio = [0.1 * torch.randn(9000)]
    (steps,) = encoder(audio, [DEPTH])
    assert 0 < relative_error(steps, load_encoder(checkpoint, DEPTH)(audio, [DEPTH])[0]) < 0.05
    archive.save(encoder, tmp_path)
    for other in (archive.load(tmp_path), copy.deepcopy(encoder)):
        assert torch.int8 in {weight.dtype for weight in other.weights.values()}
        assert torch.equal(other(audio, [DEPTH])[0], steps)


def test_steps_depend_neither_on_other_utterances_nor_on_threads(checkpoint):
    stream = with_shared_encoders(
        Stream(EncoderFrontEnd(load_encoder(checkpoint, DEPTH, torch.int8), [DEPTH]), [16000])
    )
    audio = 0.1 * torch.randn(80_000)
    threads = torch.get_num_threads()
    try:
        torch.set_num_threads(1)
        (alone,) = stream(lambda _: [audio], torch.device("cpu"))
        torch.set_num_threads(3)
        _, among_others = stream(lambda _: [torch.randn(3000), audio], torch.device("cpu"))
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(alone, among_others)
