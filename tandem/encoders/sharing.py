"""One encoder for all the streams of an exported model that read it.

A run stores an encoder's steps, and interpolates each stream's frames from them. An exported model does likewise::

    waveform -> EncoderLayers -+-> EncoderFrames, normalised -> LDA -> the GMM
                               +-> EncoderFrames, as they are ------> the fine-tuned layers
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from tandem.encoders.front_end import EncoderFrontEnd
from tandem.formats.archive import persistent
from tandem.transforms.base import Transform
from tandem.transforms.stream import Stream


@persistent
class EncoderLayers(Transform):
    """Maps a waveform ``[N]`` to the steps ``[S, layers * width]`` of ``front_end``, at the encoder's own rate."""

    costly = True

    def __init__(self, front_end: EncoderFrontEnd) -> None:
        super().__init__()
        self.front_end = front_end

    def forward(self, waveform: Tensor) -> Tensor:
        (steps,) = self.front_end.steps([waveform])
        return steps


@persistent
class EncoderFrames(Transform):
    """Maps steps from ``EncoderLayers``, and their waveform, to the frames ``[T, D]`` that ``front_end`` would give.

    Args:
        front_end: Gives the layers, the frames' times and their normalisation. Its encoder is not run.
        given_layers: The layers that the steps hold side by side.
    """

    def __init__(self, front_end: EncoderFrontEnd, given_layers: Sequence[int]) -> None:
        super().__init__()
        self.front_end = front_end
        self.given_layers = given_layers

    def forward(self, steps: Tensor, waveform: Tensor) -> Tensor:
        by_layer = dict(zip(self.given_layers, steps.split(self.front_end.encoder.width, dim=1)))
        chosen = torch.cat([by_layer[layer] for layer in self.front_end.layers], dim=1)
        return self.front_end.frames(chosen, len(waveform))


def with_shared_encoders(stream: Stream) -> Stream:
    """A stream of the same frames, in which the front ends that have one encoder's weights hold it and run it once."""
    parts = stream.in_order()
    readers = {part: part.transform for part in parts if isinstance(part.transform, EncoderFrontEnd)}
    if not readers:
        return stream
    replaced: dict[Stream | int, Stream] = {}
    while readers:
        deepest = max(readers.values(), key=lambda front_end: front_end.encoder.depth)
        group = {part: front_end for part, front_end in readers.items() if _can_serve(deepest, front_end)}
        replaced.update(_reading_one_encoder(deepest, group))
        readers = {part: front_end for part, front_end in readers.items() if part not in group}
    for part in parts:
        if part not in replaced:
            sources = [replaced.get(source, source) for source in part.sources]
            replaced[part] = Stream(part.transform, sources, part.name)
    return replaced[stream]


def _can_serve(deeper: EncoderFrontEnd, other: EncoderFrontEnd) -> bool:
    """Whether the encoder of ``deeper`` computes every layer of the encoder of ``other``, from the same audio."""
    if deeper is other:
        return True
    if (deeper.sample_rate, deeper.encoder.config) != (other.sample_rate, other.encoder.config):
        return False
    weights = deeper.encoder.weights
    return all(
        name in weights and weight.dtype == weights[name].dtype and torch.equal(weight, weights[name])
        for name, weight in other.encoder.weights.items()
    )


def _reading_one_encoder(deepest: EncoderFrontEnd, group: dict[Stream, EncoderFrontEnd]) -> dict[Stream | int, Stream]:
    """For each stream of ``group``, one that takes its layers from a single run of the encoder of ``deepest``."""
    encoder = deepest.encoder
    rate = deepest.sample_rate
    layers = sorted({layer for front_end in group.values() for layer in front_end.layers})
    name = next(iter(group)).name
    steps = Stream(EncoderLayers(deepest.reading(encoder, layers)), [rate], name)
    return {
        part: Stream(EncoderFrames(front_end.reading(encoder, front_end.layers), layers), [steps, rate], part.name)
        for part, front_end in group.items()
    }
