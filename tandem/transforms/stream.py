"""Trained transforms, chained from the waveform to the frames that a model scores."""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from tandem.distributed.sharding import sharded_map
from tandem.formats.archive import persistent
from tandem.runtime.threads import Lazy
from tandem.transforms.base import Transform

WIDEST_KEPT = 1000  # dimensions; wider frames, such as posteriors of tied states, are computed on each access
Inputs = Sequence[Sequence[Tensor]]
"""For each input of a transform, that of each utterance."""


def fit_speakers(
    transform: Transform, inputs: Inputs, speakers: Sequence[range], device: torch.device
) -> list[Callable[..., Tensor]]:
    """What ``transform`` becomes for each of the ``speakers``."""
    if type(transform).for_speaker is Transform.for_speaker:
        return [transform] * len(speakers)
    arguments = partial(_arguments, inputs, device)
    return list(sharded_map(lambda own: transform.for_speaker(Lazy(arguments, own)), speakers, "fit speakers"))


def apply_by_speaker(
    functions: Sequence[Callable[..., Tensor]], inputs: Inputs, speakers: Sequence[range], device: torch.device
) -> Sequence[Tensor]:
    """Each utterance's frames under its speaker's function, computed on access."""
    own = [function for function, utterances in zip(functions, speakers) for _ in utterances]
    return Lazy(lambda index: own[index](*_arguments(inputs, device, index)), range(len(own)))


def _arguments(inputs: Inputs, device: torch.device, index: int) -> list[Tensor]:
    return [stream[index].to(device) for stream in inputs]


@persistent
class Stream(torch.nn.Module):
    """A transform and its sources: other streams, or the waveform at a sample rate."""

    def __init__(self, transform: Transform, sources: Sequence["Stream | int"]) -> None:
        super().__init__()
        self.transform = transform
        self.sources = sources
        self.upstream = torch.nn.ModuleList(source for source in sources if isinstance(source, Stream))

    def forward(self, waveforms: Callable[[int], Sequence[Tensor]], device: torch.device) -> Sequence[Tensor]:
        """The frames of one speaker's utterances; ``waveforms`` gives their audio at a sample rate."""
        known: dict[Stream | int, Sequence[Tensor]] = {}

        def evaluate(node: Stream | int) -> Sequence[Tensor]:
            if node not in known:
                if isinstance(node, int):
                    known[node] = waveforms(node)
                else:
                    inputs = [evaluate(source) for source in node.sources]
                    speaker = [range(len(inputs[0]))]
                    functions = fit_speakers(node.transform, inputs, speaker, device)
                    frames = apply_by_speaker(functions, inputs, speaker, device)
                    known[node] = frames if node is self or frames[0].shape[1] > WIDEST_KEPT else list(frames)
            return known[node]

        frames = evaluate(self)
        known.clear()  # the closure is a cycle, which would hold them until Python next collects
        return frames
