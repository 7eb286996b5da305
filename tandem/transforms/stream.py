"""Trained transforms, chained from the waveform to the frames that a model scores.

A transform is applied in two passes. ``fit_speakers`` lets it see each speaker's utterances, and gets a function for
each speaker, such as their CMVN or fMLLR. ``apply_by_speaker`` then sends each utterance through its speaker's
function. A ``Stream`` does both at each transform of a chain, so each adapts to frames that are adapted so far.
"""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from tandem.distributed.sharding import sharded_map
from tandem.formats.archive import persistent
from tandem.runtime.threads import Lazy
from tandem.runtime.transfers import upload
from tandem.transforms.base import Transform

MAX_CACHED_DIM = 1000  # wider frames, such as posteriors of tied states, are computed on each access to save memory

Inputs = Sequence[Sequence[Tensor]]
"""``inputs[i][u]`` is a transform's ``i``-th argument for utterance ``u``."""


def fit_speakers(
    transform: Transform, inputs: Inputs, speakers: Sequence[range], device: torch.device
) -> list[Callable[..., Tensor]]:
    """Adapt ``transform`` to each speaker. The ranks share the work, and each gets all the results.

    Args:
        transform: What to adapt, through its ``for_speaker``.
        inputs: Its arguments for all utterances.
        speakers: The numbers of each speaker's utterances.
        device: Where the arguments are moved as they are read.

    Returns:
        For each speaker, the function to apply to their utterances.
    """
    if not _adapts(transform):
        return [transform] * len(speakers)
    arguments_of = partial(_arguments, inputs, device)

    def fit_speaker(utterances: range) -> Callable[..., Tensor]:
        return transform.for_speaker(Lazy(arguments_of, utterances))

    return list(sharded_map(fit_speaker, speakers, "fit speakers"))


def apply_by_speaker(
    functions: Sequence[Callable[..., Tensor]], inputs: Inputs, speakers: Sequence[range], device: torch.device
) -> Sequence[Tensor]:
    """Send each utterance through its speaker's function.

    Args:
        functions: What ``fit_speakers`` returned.
        inputs: Their arguments for all utterances.
        speakers: The numbers of each speaker's utterances. The ranges must follow each other from 0.
        device: Where the arguments are moved as they are read.

    Returns:
        Each utterance's frames ``[T, D]``, computed anew on each access.
    """
    function_of_utterance = [function for function, utterances in zip(functions, speakers) for _ in utterances]

    def frames_of(utterance: int) -> Tensor:
        return function_of_utterance[utterance](*_arguments(inputs, device, utterance))

    return Lazy(frames_of, range(len(function_of_utterance)))


def _adapts(transform: Transform) -> bool:
    """Whether its class overrides ``for_speaker``."""
    return type(transform).for_speaker is not Transform.for_speaker


def _arguments(inputs: Inputs, device: torch.device, utterance: int) -> list[Tensor]:
    """One utterance's arguments to a transform, on ``device``."""
    return [upload(stream[utterance], device) for stream in inputs]


def _adapt_and_apply(transform: Transform, inputs: Inputs, device: torch.device) -> Sequence[Tensor]:
    """Do both passes on utterances that are all of one speaker."""
    one_speaker = [range(len(inputs[0]))]
    functions = fit_speakers(transform, inputs, one_speaker, device)
    return apply_by_speaker(functions, inputs, one_speaker, device)


def _cached_if_narrow(frames: Sequence[Tensor]) -> Sequence[Tensor]:
    """Compute all utterances now, unless they are too wide to hold: the next transform may read them twice."""
    return frames if frames[0].shape[1] > MAX_CACHED_DIM else list(frames)


@persistent
class Stream(torch.nn.Module):
    """Computes features from audio, by a transform and everything that feeds it.

    Args:
        transform: The last transform of the chain.
        sources: What gives each of its arguments: another stream, or a sample rate in hertz for the waveform.
    """

    def __init__(self, transform: Transform, sources: Sequence["Stream | int"]) -> None:
        super().__init__()
        self.transform = transform
        self.sources = sources
        self.upstream = torch.nn.ModuleList(source for source in sources if isinstance(source, Stream))

    def forward(self, waveforms: Callable[[int], Sequence[Tensor]], device: torch.device) -> Sequence[Tensor]:
        """Compute one speaker's features, adapting each transform of the chain to them.

        Args:
            waveforms: Takes a sample rate, and gives the audio ``[N]`` of each of the speaker's utterances.
            device: Where the transforms compute.

        Returns:
            Each utterance's frames ``[T, D]``. The last transform runs on each access.
        """
        outputs: dict[Stream | int, Sequence[Tensor]] = {}  # so that a source of several streams is adapted once

        def output_of(source: Stream | int) -> Sequence[Tensor]:
            if source not in outputs:
                outputs[source] = waveforms(source) if isinstance(source, int) else _cached_if_narrow(evaluate(source))
            return outputs[source]

        def evaluate(stream: Stream) -> Sequence[Tensor]:
            inputs = [output_of(source) for source in stream.sources]
            return _adapt_and_apply(stream.transform, inputs, device)

        frames = evaluate(self)
        outputs.clear()  # the closures are a cycle, which would hold the frames until Python next collects
        return frames
