"""The audio of a set's utterances as front ends hear it: without its surplus silence."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from lhotse.cut import Cut
from torch import Tensor

from tandem.audio.channels import has_inverted_channel, mono
from tandem.audio.files import warn_if_narrowband
from tandem.audio.levels import runs_of
from tandem.audio.silence import find_silence
from tandem.audio.timeline import Timeline
from tandem.audio.waveform import pause_test, shorten, to_mono
from tandem.corpora.cuts import load_channels, load_cut, speaker_of
from tandem.runtime.threads import Lazy


class Cutting(NamedTuple):
    """What speech detection does to one utterance."""

    spans: list[list[int]]
    """The first sample and the end of each stretch that is cut out."""
    seconds: float
    """Their length in all."""
    is_plain: bool
    """Whether the plain mean of the channels, cut by its levels alone, would give the same waveform."""


class ShortenedAudio:
    """Reads utterances without their surplus silence.

    Args:
        cuts: The utterances that may be read. Each speaker's long pauses are judged on all of that speaker's.
        cut_silence: If false, the audio is left whole.
    """

    def __init__(self, cuts: Sequence[Cut], cut_silence: bool = True) -> None:
        self._cut_silence = cut_silence
        by_speaker = defaultdict(list)
        for cut in cuts:
            by_speaker[speaker_of(cut)].append(cut)
        self._pause_tests = {
            speaker: pause_test(Lazy(partial(_whole_audio, spoken), range(len(spoken))))
            for speaker, spoken in by_speaker.items()
        }

    def read(self, cut: Cut, sample_rate: int) -> tuple[Tensor, Timeline]:
        """The waveform ``[N]`` at ``sample_rate``, and the way back to the cut's own times."""
        warn_if_narrowband(f"The utterance {cut.id}", cut.sampling_rate, sample_rate)
        whole = load_cut(cut, cut.sampling_rate).numpy()[:, None]
        samples, timeline = whole, Timeline()
        if self._cut_silence:
            samples, timeline = shorten(whole, cut.sampling_rate, pauses_matter=self._pause_tests[speaker_of(cut)])
        return to_mono(samples, cut.sampling_rate, sample_rate, cut.id), timeline

    def cutting(self, cut: Cut) -> Cutting:
        """What ``read`` leaves out of ``cut``."""
        channels = load_channels(cut)
        whole = mono(channels, cut.id).astype(np.float32, copy=False)
        silence = find_silence(whole, cut.sampling_rate, self._pause_tests[speaker_of(cut)])
        surplus = silence.surplus if self._cut_silence else np.zeros(len(whole), bool)
        return Cutting(
            spans=runs_of(surplus).tolist(),
            seconds=int(surplus.sum()) / cut.sampling_rate,
            is_plain=np.array_equal(surplus, silence.by_level) and not has_inverted_channel(channels),
        )


def _whole_audio(cuts: Sequence[Cut], index: int) -> tuple[np.ndarray, int]:
    cut = cuts[index]
    return load_cut(cut, cut.sampling_rate).numpy(), cut.sampling_rate
