"""The audio of a set's utterances as front ends hear it: without its surplus silence."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
from lhotse.cut import Cut
from torch import Tensor

from tandem.audio.files import warn_if_narrowband
from tandem.audio.timeline import Timeline
from tandem.audio.waveform import pause_test, shorten, to_mono
from tandem.corpora.cuts import load_cut, speaker_of
from tandem.runtime.threads import Lazy


class ShortenedAudio:
    """Reads any of ``cuts``, whose speakers' long pauses are judged together."""

    def __init__(self, cuts: Sequence[Cut]) -> None:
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
        samples, timeline = shorten(whole, cut.sampling_rate, pauses_matter=self._pause_tests[speaker_of(cut)])
        return to_mono(samples, cut.sampling_rate, sample_rate, cut.id), timeline


def _whole_audio(cuts: Sequence[Cut], index: int) -> tuple[np.ndarray, int]:
    cut = cuts[index]
    return load_cut(cut, cut.sampling_rate).numpy(), cut.sampling_rate
