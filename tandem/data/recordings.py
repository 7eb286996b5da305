"""From listed utterances to cuts.

Audio that Lhotse could not read exactly is decoded whenever it is loaded if the utterance is the whole file. If it is
a part, the file is copied first, so that the part can be read alone.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from lhotse import AudioSource, MonoCut, Recording, SupervisionSegment

from tandem.data.audio import Shape, command_blocks, exact_shape, read_blocks
from tandem.data.listing import OVERHANG_SECONDS, ROUNDING_SECONDS, Listed, as_id, recording_ids
from tandem.data.waveform import mono
from tandem.errors import TandemError, complain, some
from tandem.runtime.threads import thread_map

log = logging.getLogger(__name__)

DECODE = "decode_on_load"
"""The key in a cut's ``custom`` that tells ``load_cut`` to decode its file, and to average the channels."""
FLAC_CHANNELS, FLAC_RATE = 8, 655_350  # the most that it holds


class Source(NamedTuple):
    audio: Path | str
    """A file or a command."""
    averaged: bool
    whole_file: bool
    from_16_bit_copy: bool


class Readable(NamedTuple):
    path: Path
    shape: Shape
    decode_on_load: bool = False


def listed_cuts(listed: Sequence[Listed], copies: Path | None, label: str) -> dict[Listed, MonoCut]:
    """The cut of each utterance that has no complaint. Without a folder for ``copies``, the cuts only give times."""
    users: dict[Source, list[Listed]] = defaultdict(list)
    for one in listed:
        users[Source(one.audio, one.channel is None, one.whole_file, one.from_16_bit_copy)].append(one)

    def prepare(numbered: tuple[int, Source]) -> Readable | TandemError:
        number, source = numbered
        try:
            return _readable(source, copies and copies / str(number))
        except TandemError as error:
            return error

    ids = recording_ids(one for one in listed if not one.recording)
    cuts = {}
    for sharing, readable in zip(users.values(), thread_map(prepare, list(enumerate(users)), label)):
        if isinstance(readable, TandemError):
            complain(f"{sharing[0].where}: {readable}" if sharing[0].where else readable)
            continue
        path, shape, decode_on_load = readable
        for one in sharing:
            if span := one.span(shape.samples / shape.rate, shape.channels):
                cuts[one] = make_cut(one._replace(recording=one.recording or ids[one.audio]), path, shape, span)
                cuts[one].custom = {DECODE: True} if decode_on_load else None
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
    said = SupervisionSegment(listed.id, recording_id, 0, seconds, channel, text=listed.text, speaker=listed.speaker)
    recording = Recording(recording_id, [source], rate, samples, samples / rate)
    return MonoCut(listed.id, first / rate, seconds, channel, supervisions=[said], recording=recording)


def warn_of_overhang(where: str, utterances: Sequence[str]) -> None:
    """One warning for all segments that end after their recording by more than rounding."""
    log.warning(
        f"{where}: {some(utterances)} end up to {OVERHANG_SECONDS} s after their recording, and are cut short there."
    )


def _warn_of_lengths(cuts: dict[Listed, MonoCut]) -> None:
    overhanging = [one for one, cut in cuts.items() if (one.end or 0) > cut.recording.duration + ROUNDING_SECONDS]
    if overhanging:
        warn_of_overhang(overhanging[0].where or str(overhanging[0].audio), [one.id for one in overhanging])
    stated = [(one, cut.duration) for one, cut in cuts.items() if one.stated_seconds is not None]
    if wrong := [
        (one, seconds) for one, seconds in stated if abs((one.stated_seconds or 0) - seconds) > OVERHANG_SECONDS
    ]:
        one, seconds = wrong[0]
        log.warning(
            f"{one.where}: {one.id} lasts {seconds:g} s, and its duration of {one.stated_seconds:g} s is not used "
            f"({len(wrong)} rows disagree so). A duration sets the end only where there is a start and no end."
        )


def _readable(source: Source, copy_stem: Path | None) -> Readable:
    audio = source.audio
    # A manifest is UTF-8, so it cannot name a file whose name is not.
    if isinstance(audio, Path) and str(audio).encode(errors="replace").decode() == str(audio):
        shape = exact_shape(audio)
        if shape and (shape.channels == 1 or not source.averaged):
            return Readable(audio, shape)
        if source.whole_file and audio.suffix.lower() != ".sph":  # sph2pipe may be on no other machine's path
            return Readable(audio, _copy(source, None).shape, decode_on_load=True)
    return _copy(source, copy_stem)


def _copy(source: Source, stem: Path | None) -> Readable:
    """Decode all of the audio, into a file if there is a ``stem`` for one."""
    audio = source.audio
    samples = 0
    writer = None
    try:
        for block, rate in read_blocks(audio) if isinstance(audio, Path) else command_blocks(audio):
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
    return Readable(Path() if writer is None else Path(writer.name), Shape(rate, samples, block.shape[1]))


def _open_copy(stem: Path, rate: int, channels: int, in_16_bits: bool) -> soundfile.SoundFile:
    stem.parent.mkdir(parents=True, exist_ok=True)
    if in_16_bits and channels <= FLAC_CHANNELS and rate <= FLAC_RATE:
        return soundfile.SoundFile(f"{stem}.flac", "w", rate, channels, "PCM_16")
    return soundfile.SoundFile(f"{stem}.wav", "w", rate, channels, "FLOAT", format="RF64")
