"""A feature stream whose transforms are already adapted to known speakers, for new audio of those speakers."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class FittedStream:
    """Computes one utterance's frames at a time, with each speaker's CMVN and fMLLR as they were estimated before.

    Args:
        functions: The last transform of the chain for each speaker, as ``fit_speakers`` returns it.
        sources: What gives each of its arguments: another stream, or a sample rate in hertz for the waveform.
    """

    functions: Sequence[Callable[..., Tensor]]
    sources: Sequence["FittedStream | int"]

    @property
    def highest_rate(self) -> int:
        """The highest sample rate that any front end of the chain reads, in hertz."""
        return max(source if isinstance(source, int) else source.highest_rate for source in self.sources)

    def frames(self, waveform_at: Callable[[int], Tensor], speaker: int) -> Tensor:
        """The frames ``[T, D]`` of one utterance.

        Args:
            waveform_at: Takes a sample rate, and gives the audio ``[N]`` on the device of the transforms.
            speaker: The number of its speaker.
        """
        with torch.no_grad():
            return _output_of(self, waveform_at, speaker, {})

    def on_cpu(self) -> "FittedStream":
        """A copy with all its tensors on the CPU. The functions need not be modules, so they cannot just be moved."""
        buffer = io.BytesIO()
        torch.save(self, buffer)
        buffer.seek(0)
        return torch.load(buffer, "cpu", weights_only=False)


def _output_of(
    source: FittedStream | int,
    waveform_at: Callable[[int], Tensor],
    speaker: int,
    known: dict[FittedStream | int, Tensor],
) -> Tensor:
    """``known`` keeps each result, so that a source of several streams is computed once."""
    if source not in known:
        if isinstance(source, int):
            known[source] = waveform_at(source)
        else:
            inputs = [_output_of(inner, waveform_at, speaker, known) for inner in source.sources]
            known[source] = source.functions[speaker](*inputs)
    return known[source]
