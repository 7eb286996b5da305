"""One encoder for all the streams of an exported model."""

import pytest
import torch
from small_encoders import count_windows, save_small_encoder

from tandem.encoders.base import Encoder
from tandem.encoders.checkpoint import find_checkpoint
from tandem.encoders.front_end import EncoderFrontEnd, load_encoder
from tandem.encoders.sharing import with_shared_encoders
from tandem.formats import archive
from tandem.transforms.cmvn import Cmvn
from tandem.transforms.combine import Combine
from tandem.transforms.stream import Stream


@pytest.fixture(scope="module")
def checkpoints(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("whisper") for _ in range(2)]
    for seed, folder in enumerate(folders):
        save_small_encoder(folder, seed=seed)
    return [find_checkpoint(str(folder)) for folder in folders]


def reader(checkpoint, layers, rate=16000, normalise=True):
    """With an encoder of its own, as each stream of a model of release 0.2.0 has."""
    return Stream(EncoderFrontEnd(load_encoder(checkpoint, max(layers)), layers, rate, normalise=normalise), [rate])


def frames_of(stream):
    def waveforms(rate):
        generator = torch.Generator().manual_seed(0)
        return [0.1 * torch.randn(int(seconds * rate), generator=generator) for seconds in (0.5, 0, 0.3)]

    return list(stream(waveforms, torch.device("cpu")))


@pytest.mark.parametrize(
    ("other", "encoders"),
    [
        ({"layers": [2], "normalise": False}, 1),
        ({"layers": [1]}, 1),
        ({"layers": [3, 0]}, 1),
        ({"layers": [2], "rate": 8000}, 2),
        ({"layers": [2], "checkpoint": 1}, 2),
    ],
)
def test_equal_weights_are_held_and_run_once_and_give_the_same_frames(
    checkpoints, other, encoders, tmp_path, monkeypatch
):
    second = reader(**{**other, "checkpoint": checkpoints[other.get("checkpoint", 0)]})
    apart = Stream(Combine(), [Stream(Cmvn(), [reader(checkpoints[0], [2])]), second])
    expected = frames_of(apart)

    archive.save(with_shared_encoders(apart), tmp_path)
    shared = archive.load(tmp_path)
    windows = count_windows(monkeypatch)
    assert all(map(torch.equal, frames_of(shared), expected))
    assert sum(isinstance(part, Encoder) for part in shared.modules()) == encoders
    assert len(windows) == 2 * encoders  # the empty utterance has no window
    assert with_shared_encoders(shared) is shared
