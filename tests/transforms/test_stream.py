"""Chains of transforms, as exported models run them."""

import pytest
import torch

from tandem import TandemError, Transform
from tandem.transforms.cmvn import Cmvn
from tandem.transforms.combine import Combine
from tandem.transforms.finite import FiniteCheck
from tandem.transforms.stream import MAX_CACHED_DIM, Stream

CPU = torch.device("cpu")


class Counted(Transform):
    """Gives each sample, or each frame's first value, `width` times, and counts its calls."""

    def __init__(self, width):
        super().__init__()
        self.width = width
        self.calls = 0

    def forward(self, values):
        self.calls += 1
        return values.reshape(len(values), -1)[:, :1].repeat(1, self.width)


def frames_of(stream, waveforms, names=None):
    return list(stream(lambda rate: waveforms, CPU, names))


@pytest.mark.parametrize("utterances", [1, 3])
@pytest.mark.parametrize("width", [2, MAX_CACHED_DIM + 1])
def test_each_transform_runs_once_for_each_utterance(utterances, width):
    first, second, last = Counted(2), Counted(width), Counted(1)
    waveforms = [torch.randn(5 + number) for number in range(utterances)]
    frames = frames_of(Stream(last, [Stream(second, [Stream(first, [8000])])]), waveforms)
    assert [utterance[:, 0].tolist() for utterance in frames] == [waveform.tolist() for waveform in waveforms]
    assert first.calls == second.calls == last.calls == utterances


@pytest.mark.parametrize(
    ("width", "costly", "calls"), [(2, False, 1), (MAX_CACHED_DIM + 1, True, 1), (MAX_CACHED_DIM + 1, False, 3)]
)
def test_frames_with_several_readers_are_held_unless_they_are_wide_and_cheap(width, costly, calls):
    shared = Stream(Counted(width), [8000])
    shared.transform.costly = costly
    waveforms = [torch.randn(5), torch.randn(7)]
    frames = frames_of(Stream(Combine(), [shared, Stream(Cmvn(), [shared])]), waveforms)
    torch.testing.assert_close(frames[1][:, -1], waveforms[1] - torch.cat(waveforms).mean())
    assert shared.transform.calls == calls * len(waveforms)


@pytest.mark.parametrize("value", [float("nan"), float("inf"), -float("inf")])
@pytest.mark.parametrize("is_last", [False, True])
def test_the_first_stream_and_utterance_that_are_not_finite_are_named(value, is_last):
    """CMVN would spread the value over all the speaker's utterances."""
    waveforms = [torch.randn(5), torch.tensor([1.0, value, 2.0])]
    stream = Stream(Counted(2), [8000], "mine")
    with pytest.raises(TandemError, match=r"^b\.wav: the feature stream 'mine' gives NaN or infinite"):
        frames_of(stream if is_last else Stream(Cmvn(), [stream], "cmvn"), waveforms, ["a.wav", "b.wav"])


def test_a_stream_of_an_earlier_release_goes_by_its_class():
    with pytest.raises(TandemError, match=r"^Utterance 1: the feature stream 'Counted'"):
        frames_of(Stream(Counted(2), [8000]), [torch.tensor([float("nan")])])


def test_large_values_whose_sum_overflows_pass():
    frames = torch.full((10, 10), torch.finfo(torch.float32).max)
    assert FiniteCheck("large", ["a"])(0, frames) is frames
