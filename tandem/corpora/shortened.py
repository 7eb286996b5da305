"""The audio of a set's utterances as front ends hear it: without its surplus silence."""

import hashlib
import pickle
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from lhotse.cut import Cut
from torch import Tensor

from tandem.audio.channels import has_inverted_channel, mono
from tandem.audio.decoded_cache import SHORTENED, file_version
from tandem.audio.files import warn_if_narrowband
from tandem.audio.levels import runs_of
from tandem.audio.silence import find_silence
from tandem.audio.timeline import Timeline
from tandem.audio.waveform import pause_test, shorten, timeline_without, to_mono
from tandem.corpora.cuts import load_channels, load_cut, sources, speaker_of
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

    Once ``SHORTENED`` is started, an utterance whose ``cutting`` was asked for is not decoded or examined again.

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
        self._versions = {speaker: cache(partial(_version, spoken)) for speaker, spoken in by_speaker.items()}

    def read(self, cut: Cut, sample_rate: int) -> tuple[Tensor, Timeline]:
        """The waveform ``[N]`` at ``sample_rate``, and the way back to the cut's own times."""
        warn_if_narrowband(f"The utterance {cut.id}", cut.sampling_rate, sample_rate)
        samples, timeline = self._shortened(cut)
        return to_mono(samples, cut.sampling_rate, sample_rate, cut.id), timeline

    def cutting(self, cut: Cut) -> Cutting:
        """What ``read`` leaves out of ``cut``."""
        if kept := self._kept(cut):
            return kept[1]
        channels = load_channels(cut)
        whole = mono(channels, cut.id).astype(np.float32, copy=False)
        silence = find_silence(whole, cut.sampling_rate, self._pause_tests[speaker_of(cut)])
        surplus = silence.surplus if self._cut_silence else np.zeros(len(whole), bool)
        cutting = Cutting(
            spans=runs_of(surplus).tolist(),
            seconds=int(surplus.sum()) / cut.sampling_rate,
            is_plain=np.array_equal(surplus, silence.by_level) and not has_inverted_channel(channels),
        )
        SHORTENED.keep(self._key(cut), whole[~surplus] if cutting.spans else whole, note=cutting)
        return cutting

    def _shortened(self, cut: Cut) -> tuple[np.ndarray, Timeline]:
        """The samples ``[N, 1]`` at the cut's own rate, and their timeline."""
        if kept := self._kept(cut):
            samples, cutting = kept
            return samples[:, None], timeline_without(np.array(cutting.spans, int), cut.sampling_rate)
        whole = load_cut(cut, cut.sampling_rate).numpy()[:, None]
        if not self._cut_silence:
            return whole, Timeline()
        return shorten(whole, cut.sampling_rate, pauses_matter=self._pause_tests[speaker_of(cut)])

    def _kept(self, cut: Cut) -> tuple[np.ndarray, Cutting] | None:
        return SHORTENED.find(self._key(cut)) if SHORTENED.is_started else None

    def _key(self, cut: Cut) -> Hashable:
        """An utterance's cutting depends on all of its speaker's."""
        return self._versions[speaker_of(cut)](), cut.id, self._cut_silence


def _version(cuts: Sequence[Cut]) -> bytes:
    """A hash that changes with any of the ``cuts`` and with their files."""
    paths = [Path(source.source) for cut in cuts for source in sources(cut) if source.type == "file"]
    files = [file_version(path) for path in paths if path.exists()]  # reading a missing one gives the error
    return hashlib.sha256(repr(files).encode() + b"".join(map(pickle.dumps, cuts))).digest()


def _whole_audio(cuts: Sequence[Cut], index: int) -> tuple[np.ndarray, int]:
    cut = cuts[index]
    return load_cut(cut, cut.sampling_rate).numpy(), cut.sampling_rate
