"""From listed utterances to cuts.

Audio that Lhotse could not read exactly is decoded whenever it is loaded if the utterance is the whole file. If it is
a part, the file is copied first, so that the part can be read alone.
"""

import logging
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile
from lhotse import AudioSource, MonoCut, Recording, SupervisionSegment
from lhotse.cut import Cut

from tandem.audio.channels import has_inverted_channel, mono
from tandem.audio.files import Shape, command_blocks, exact_shape, read_blocks
from tandem.corpora.listing import OVERHANG_SECONDS, ROUNDING_SECONDS, Listed, as_id, recording_ids
from tandem.errors import TandemError, complain, some
from tandem.runtime.threads import thread_map

log = logging.getLogger(__name__)

DECODE = "decode_on_load"
"""The key in a cut's ``custom`` that tells ``load_cut`` to decode its file, and to average the channels."""
MENDED = "mended"
"""The key that marks such a cut if decoding does more than average the first track. It enters the store's keys."""
ORIGINAL_SUFFIX = ".tandem-original"  # of the file beside a copy that holds the path of what was copied
# The most that FLAC holds.
FLAC_CHANNELS = 8
FLAC_RATE = 655_350  # hertz


class Source(NamedTuple):
    """Some audio, and how utterances read it. Those that have the same ``Source`` also share any copy."""

    audio: Path | str
    """A file or a command."""
    averaged: bool
    whole_file: bool
    from_16_bit_copy: bool


class Readable(NamedTuple):
    """The file that a cut points to, which is the listed one or a copy."""

    path: Path
    shape: Shape
    decode_on_load: bool = False
    mended: bool = False

    @property
    def custom(self) -> dict[str, bool] | None:
        """The ``custom`` of its cuts. A copy needs no mark, since keys cover its content."""
        if not self.decode_on_load:
            return None
        return {DECODE: True, MENDED: True} if self.mended else {DECODE: True}


def listed_cuts(listed: Sequence[Listed], copies: Path | None, label: str) -> dict[Listed, MonoCut]:
    """The cut of each utterance that has no complaint.

    Args:
        listed: The utterances as the corpus lists them, before their audio is opened.
        copies: A folder for audio that has to be copied. With None, the cuts only give times.
        label: What the progress bar shows.
    """
    by_source: dict[Source, list[Listed]] = defaultdict(list)
    for utterance in listed:
        averaged = utterance.channel is None
        source = Source(utterance.audio, averaged, utterance.whole_file, utterance.from_16_bit_copy)
        by_source[source].append(utterance)

    def prepare(numbered: tuple[int, Source]) -> Readable | TandemError:
        number, source = numbered
        try:
            return _readable(source, copies and copies / str(number))
        except TandemError as error:
            return error

    ids = recording_ids(utterance for utterance in listed if not utterance.recording)
    cuts = {}
    for utterances, readable in zip(by_source.values(), thread_map(prepare, list(enumerate(by_source)), label)):
        if isinstance(readable, TandemError):
            where = utterances[0].where
            complain(f"{where}: {readable}" if where else readable)
            continue
        shape = readable.shape
        for utterance in utterances:
            if span := utterance.span(shape.samples / shape.rate, shape.channels):
                recording = utterance.recording or ids[utterance.audio]
                cut = make_cut(utterance._replace(recording=recording), readable.path, shape, span)
                cut.custom = readable.custom
                cuts[utterance] = cut
    _warn_of_lengths(cuts)
    return cuts


def make_cut(listed: Listed, path: Path, shape: Shape, span: tuple[float, float]) -> MonoCut:
    """The utterance within ``span``, in seconds, of the audio at ``path``, which may be a copy of the listed file."""
    rate, samples, channels = shape
    channel = listed.channel or 0
    recording_id = listed.recording or as_id(Path(listed.audio).stem)
    first, last = (round(time * rate) for time in span)
    seconds = (last - first) / rate
    source = AudioSource("file", list(range(channels)), str(path.absolute()))
    supervision = SupervisionSegment(
        listed.id, recording_id, 0, seconds, channel, text=listed.text, speaker=listed.speaker
    )
    recording = Recording(recording_id, [source], rate, samples, samples / rate)
    return MonoCut(listed.id, first / rate, seconds, channel, supervisions=[supervision], recording=recording)


def original_file(recording: Recording) -> Path | None:
    """The user's file that holds ``recording``, even if that is read from a copy. None if there is no one file."""
    if [source.type for source in recording.sources] != ["file"]:
        return None
    path = Path(recording.sources[0].source)
    note = path.with_suffix(ORIGINAL_SUFFIX)
    if not note.is_file():
        return path
    return Path(os.fsdecode(original)) if (original := note.read_bytes()) else None


def file_that_is(cut: Cut) -> Path | None:
    """The file that has the same audio as ``cut``, and no more, if there is one."""
    if not isinstance(cut, MonoCut) or cut.recording.transforms or cut.num_samples != cut.recording.num_samples:
        return None
    source, *others = cut.recording.sources
    has_all_channels = len(source.channels) == 1 or (cut.custom or {}).get(DECODE)
    return Path(source.source) if source.type == "file" and has_all_channels and not others else None


def warn_of_overhang(where: str, utterances: Sequence[str]) -> None:
    """One warning for all segments that end after their recording by more than rounding."""
    log.warning(
        f"{where}: {some(utterances)} end up to {OVERHANG_SECONDS} s after their recording, and are cut short there."
    )


def _warn_of_lengths(cuts: dict[Listed, MonoCut]) -> None:
    overhanging = [
        listed for listed, cut in cuts.items() if (listed.end or 0) > cut.recording.duration + ROUNDING_SECONDS
    ]
    if overhanging:
        warn_of_overhang(overhanging[0].where or str(overhanging[0].audio), [listed.id for listed in overhanging])
    misstated = [
        (listed, cut.duration)
        for listed, cut in cuts.items()
        if listed.stated_seconds is not None and abs(listed.stated_seconds - cut.duration) > OVERHANG_SECONDS
    ]
    if misstated:
        first, seconds = misstated[0]
        log.warning(
            f"{first.where}: {first.id} lasts {seconds:g} s, and its duration of {first.stated_seconds:g} s is not "
            f"used ({len(misstated)} rows disagree so). A duration sets the end only where there is a start and no end."
        )


def _readable(source: Source, copy_stem: Path | None) -> Readable:
    audio = source.audio
    # A manifest is UTF-8, so it cannot name a file whose name is not.
    if isinstance(audio, Path) and str(audio).encode(errors="replace").decode() == str(audio):
        shape = exact_shape(audio)
        if shape and (shape.channels == 1 or not source.averaged):
            return Readable(audio, shape)
        if source.whole_file and audio.suffix.lower() != ".sph":  # sph2pipe may be on no other machine's path
            return _copy(source, None)._replace(path=audio, decode_on_load=True)
    return _copy(source, copy_stem)


def _copy(source: Source, stem: Path | None) -> Readable:
    """Decode all of the audio, into a file if there is a ``stem`` for one."""
    audio = source.audio
    samples = 0
    writer = None
    warnings: list[str] = []
    inverted = False
    read: Any = read_blocks if isinstance(audio, Path) else command_blocks
    try:
        for block, rate in read(audio, warn=warnings.append):
            inverted = inverted or has_inverted_channel(block)
            block = mono(block, str(audio))[:, None] if source.averaged else block
            if stem and writer is None:
                writer = _open_copy(stem, rate, block.shape[1], source.from_16_bit_copy)
            if writer is not None:
                writer.write(np.clip(block, -1, 1) if writer.subtype == "PCM_16" else block)
            samples += len(block)
    except soundfile.SoundFileError as error:
        raise TandemError(f"{stem}: cannot be written ({error}). Check the free disk space.") from None
    finally:
        if writer is not None:
            writer.close()
    for warning in warnings:
        log.warning(warning)
    path = Path() if writer is None else Path(writer.name)
    if writer is not None:
        original = os.fsencode(audio.absolute()) if isinstance(audio, Path) else b""
        path.with_suffix(ORIGINAL_SUFFIX).write_bytes(original)
    return Readable(path, Shape(rate, samples, block.shape[1]), mended=inverted or bool(warnings))


def _open_copy(stem: Path, rate: int, channels: int, in_16_bits: bool) -> soundfile.SoundFile:
    stem.parent.mkdir(parents=True, exist_ok=True)
    if in_16_bits and channels <= FLAC_CHANNELS and rate <= FLAC_RATE:
        return soundfile.SoundFile(f"{stem}.flac", "w", rate, channels, "PCM_16")
    return soundfile.SoundFile(f"{stem}.wav", "w", rate, channels, "FLOAT", format="RF64")
