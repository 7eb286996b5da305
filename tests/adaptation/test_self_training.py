import pytest
import torch

from tandem import TandemError
from tandem.adaptation.self_training import SelfTraining
from tandem.formats import archive
from tandem.nets.base import NetworkOutput
from tandem.nets.state_bigram import StateBigram
from tandem.nets.tdnn import Tdnn
from tandem.runtime.threads import thread_map

MEANS = 3 * torch.eye(4)


def speech(seed, frames=1500):
    """Frames around the mean of their state, and the states."""
    generator = torch.Generator().manual_seed(seed)
    states = torch.randint(4, (frames // 5,), generator=generator).repeat_interleave(5)
    return MEANS[states] + torch.randn(frames, 4, generator=generator), states[:, None].float()


@pytest.fixture
def adapter():
    torch.manual_seed(0)
    network = Tdnn(4, 4, context=1, stride=3, layers=1, width=16, inner=8, dropout=0.1).eval().requires_grad_(False)
    return SelfTraining(network, "log_posteriors", {"offset_noise": 0.2}, 0.1, 20, 0.02, least_frames=1000)


def accuracy(function, frames, states):
    return (function(frames).argmax(1) == states[:, 0]).float().mean()


def test_a_copy_learns_from_states_that_are_partly_wrong_or_missing(adapter):
    frames, states = speech(1, 3000)
    states[::4], states[:700] = 0, -1
    plain, before = NetworkOutput(adapter.network, "log_posteriors"), adapter(frames)
    adapted = adapter.for_speaker([(frames[:100], states[:100]), (frames[100:], states[100:])])
    assert accuracy(plain, *speech(2)) < 0.5
    assert accuracy(adapted, *speech(2)) > 0.9
    assert torch.equal(adapted(frames, states), adapted(frames))
    assert torch.equal(adapter(frames), before)


def test_mmi_moves_only_the_lowest_layers_and_survives_saving(adapter, tmp_path):
    frames, states = speech(1, 3000)
    adapter.blocks = 0
    by_cross_entropy = adapter.for_speaker([(frames, states)])
    adapter.mmi, adapter.bigram = 0.8, StateBigram.counted(states[:, 0].long().numpy(), 4, 3)
    adapted = adapter.for_speaker([(frames, states)])
    moved = [name for name, old in adapter.network.weights.items() if not old.equal(adapted.network.weights[name])]
    assert moved == ["body.0.weight", "body.0.bias"]
    assert accuracy(adapted, *speech(2)) > 0.8
    assert not torch.allclose(adapted(frames), by_cross_entropy(frames), atol=1e-2)
    archive.save(adapter, tmp_path)
    assert torch.equal(archive.load(tmp_path).for_speaker([(frames, states)])(frames), adapted(frames))


def test_a_speaker_with_too_few_recognised_frames_keeps_the_network(adapter):
    frames, states = speech(1)
    states[999:] = -1
    kept = adapter.for_speaker([(frames, states)])
    assert not kept.adapted
    assert torch.equal(kept(frames), adapter(frames))
    states[999] = 0
    assert adapter.for_speaker([(frames, states)]).adapted


def test_the_result_depends_on_neither_threads_nor_other_speakers_nor_saving(adapter, tmp_path):
    speakers, threads = [[speech(seed)] for seed in range(3)], torch.get_num_threads()
    archive.save(adapter, tmp_path)
    loaded, generator = archive.load(tmp_path), torch.get_rng_state()
    try:
        torch.set_num_threads(2)
        together = list(thread_map(adapter.for_speaker, speakers, ""))
        torch.set_num_threads(1)
        for function, own in zip(together, speakers):
            assert torch.equal(function(*own[0]), loaded.for_speaker(own)(*own[0]))
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(torch.get_rng_state(), generator)


def test_a_first_pass_at_another_frame_rate_is_refused(adapter):
    frames, states = speech(1)
    with pytest.raises(TandemError, match="differ in their number of frames"):
        adapter.for_speaker([(frames, states[::2])])
