"""The audio of a set's utterances as front ends hear it: without its surplus silence."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from lhotse.cut import Cut
from torch import Tensor

from tandem.audio.files import warn_if_narrowband
from tandem.audio.levels import runs_of
from tandem.audio.silence import find_silence
from tandem.audio.timeline import Timeline
from tandem.audio.waveform import pause_test, shorten, to_mono
from tandem.corpora.cuts import load_cut, speaker_of
from tandem.runtime.threads import Lazy


class Cutting(NamedTuple):
    """What speech detection does to one utterance."""

    spans: list[list[int]]
    """The first sample and the end of each stretch that is cut out."""
    seconds: float
    """Their length in all."""
    is_by_level: bool
    """Whether the levels alone would cut the same."""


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
        whole = load_cut(cut, cut.sampling_rate).numpy()
        silence = find_silence(whole, cut.sampling_rate, self._pause_tests[speaker_of(cut)])
        surplus = silence.surplus if self._cut_silence else np.zeros(len(whole), bool)
        return Cutting(
            spans=runs_of(surplus).tolist(),
            seconds=int(surplus.sum()) / cut.sampling_rate,
            is_by_level=np.array_equal(surplus, silence.by_level),
        )


def _whole_audio(cuts: Sequence[Cut], index: int) -> tuple[np.ndarray, int]:
    cut = cuts[index]
    return load_cut(cut, cut.sampling_rate).numpy(), cut.sampling_rate
