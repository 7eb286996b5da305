"""Trained transforms, chained from the waveform to the frames that a model scores.

A transform is applied in two passes. ``fit_speakers`` lets it see each speaker's utterances, and gets a function for
each speaker, such as their CMVN or fMLLR. ``apply_by_speaker`` then sends each utterance through its speaker's
function, and checks the result. A run does both for one step at a time, and stores the frames. An exported model's
``Stream`` does both at each transform of its chain, so each adapts to frames that are adapted so far.
"""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from tandem.distributed.sharding import sharded_map
from tandem.formats.archive import persistent
from tandem.runtime.threads import Lazy, thread_map
from tandem.runtime.transfers import upload
from tandem.transforms.base import Transform
from tandem.transforms.finite import FiniteCheck

MAX_CACHED_DIM = 1000  # wider frames, such as posteriors of tied states, are computed on each access to save memory

Inputs = Sequence[Sequence[Tensor]]
"""``inputs[i][u]`` is a transform's ``i``-th argument for utterance ``u``."""


def fit_speakers(
    transform: Transform, inputs: Inputs, speakers: Sequence[range], device: torch.device
) -> list[Callable[..., Tensor]]:
    """Adapt ``transform`` to each speaker. The ranks share the work, and each gets all the results.

    Args:
        transform: It is adapted through its ``for_speaker``.
        inputs: The transform's arguments for all utterances.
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
    functions: Sequence[Callable[..., Tensor]],
    inputs: Inputs,
    speakers: Sequence[range],
    device: torch.device,
    check: FiniteCheck,
) -> Sequence[Tensor]:
    """Send each utterance through its speaker's function.

    Args:
        functions: The function of each speaker, as ``fit_speakers`` returns them.
        inputs: The functions' arguments for all utterances.
        speakers: The numbers of each speaker's utterances. The ranges must follow each other from 0.
        device: Where the arguments are moved as they are read.
        check: Each utterance's frames pass through it.

    Returns:
        Each utterance's frames ``[T, D]``, computed anew on each access.
    """
    function_of_utterance = [function for function, utterances in zip(functions, speakers) for _ in utterances]

    def frames_of(utterance: int) -> Tensor:
        frames = function_of_utterance[utterance](*_arguments(inputs, device, utterance))
        return check(utterance, frames)

    return Lazy(frames_of, range(len(function_of_utterance)))


def _adapts(transform: Transform) -> bool:
    """Whether its class overrides ``for_speaker``."""
    return type(transform).for_speaker is not Transform.for_speaker


def _arguments(inputs: Inputs, device: torch.device, utterance: int) -> list[Tensor]:
    """One utterance's arguments to a transform, on ``device``."""
    return [upload(stream[utterance], device) for stream in inputs]


@persistent
class Stream(torch.nn.Module):
    """Computes features from audio, by a transform and everything that feeds it.

    Args:
        transform: The last transform of the chain.
        sources: What gives each of its arguments: another stream, or a sample rate in hertz for the waveform.
        name: What messages call the stream. Without it, they use the name of the transform's class.
    """

    def __init__(self, transform: Transform, sources: Sequence["Stream | int"], name: str | None = None) -> None:
        super().__init__()
        self.transform = transform
        self.sources = sources
        self.name = name or type(transform).__name__
        self.upstream = torch.nn.ModuleList(source for source in sources if isinstance(source, Stream))

    def in_order(self) -> list["Stream"]:
        """This stream and all that feed it, each once and after its own sources."""
        ordered: dict[Stream, None] = {}

        def add(stream: Stream) -> None:
            for source in stream.sources:
                if isinstance(source, Stream) and source not in ordered:
                    add(source)
            ordered[stream] = None

        add(self)
        return list(ordered)

    def forward(
        self, waveforms: Callable[[int], Sequence[Tensor]], device: torch.device, names: Sequence[str] | None = None
    ) -> Sequence[Tensor]:
        """Compute one speaker's features, adapting each transform of the chain to them.

        Args:
            waveforms: Takes a sample rate, and gives the audio ``[N]`` of each of the speaker's utterances.
            device: Where the transforms compute.
            names: What messages call each utterance. Without them, the utterances are numbered.

        Returns:
            Each utterance's frames ``[T, D]``. The last transform runs on each access.

        Raises:
            TandemError: If a transform gives NaN or infinite values, here or on access.
        """
        outputs: dict[Stream | int, Sequence[Tensor]] = {}
        for stream in self.in_order():
            for source in stream.sources:
                if isinstance(source, int) and source not in outputs:
                    outputs[source] = waveforms(source)
            frames = stream._adapt_and_apply([outputs[source] for source in stream.sources], device, names)
            if stream is self:
                outputs[stream] = frames
            elif stream.transform.costly:  # an utterance to a thread, as in a run, so that the two round alike
                outputs[stream] = list(thread_map(frames.__getitem__, range(len(frames)), stream.name))
            else:
                outputs[stream] = _cached(frames)
        return outputs[self]

    def _adapt_and_apply(self, inputs: Inputs, device: torch.device, names: Sequence[str] | None) -> Sequence[Tensor]:
        """Do both passes of this stream's own transform, on utterances that are all of one speaker."""
        utterances = range(len(inputs[0]))
        check = FiniteCheck(self.name, names or [f"Utterance {number + 1}" for number in utterances])
        functions = fit_speakers(self.transform, inputs, [utterances], device)
        return apply_by_speaker(functions, inputs, [utterances], device, check)


def _cached(frames: Sequence[Tensor]) -> Sequence[Tensor]:
    """Compute all utterances now, unless they are too wide to hold: the next transforms may read them twice.

    The first utterance tells the width. If it is too wide, its frames are held until they are first read.
    """
    first = frames[0]
    if first.shape[1] <= MAX_CACHED_DIM:
        return [first, *(frames[utterance] for utterance in range(1, len(frames)))]
    unread = {0: first}

    def frames_of(utterance: int) -> Tensor:
        held = unread.pop(utterance, None)
        return frames[utterance] if held is None else held

    return Lazy(frames_of, range(len(frames)))
