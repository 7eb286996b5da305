"""From listed utterances to cuts. Audio that Lhotse could not read exactly, or at any point, is copied first."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import soundfile
from lhotse import AudioSource, MonoCut, Recording, SupervisionSegment

from tandem.data.audio import Shape, command_blocks, exact_shape, read_blocks
from tandem.data.listing import Listed, as_id, recording_ids
from tandem.data.waveform import mono
from tandem.errors import TandemError, complain
from tandem.parallel import thread_map

Source = tuple[Path | str, bool]
"""A file or a command, and whether its channels are averaged."""


def listed_cuts(listed: Sequence[Listed], copies: Path | None, label: str) -> dict[Listed, MonoCut]:
    """The cut of each utterance that has no complaint. Without a folder for ``copies``, the cuts only give times."""
    users: dict[Source, list[Listed]] = defaultdict(list)
    for one in listed:
        users[one.audio, one.channel is None].append(one)

    def prepare(pair: tuple[int, Source]) -> tuple[Path, Shape] | TandemError:
        try:
            return _readable(*pair[1], copies and copies / f"{pair[0]}.wav")
        except TandemError as error:
            return error

    ids = recording_ids(one for one in listed if not one.recording)
    cuts = {}
    for own, prepared in zip(users.values(), thread_map(prepare, list(enumerate(users)), label)):
        if isinstance(prepared, TandemError):
            complain(f"{own[0].where}: {prepared}" if own[0].where else prepared)
            continue
        path, shape = prepared
        for one in own:
            if span := one.span(shape.samples / shape.rate, shape.channels):
                cuts[one] = make_cut(one._replace(recording=one.recording or ids[one.audio]), path, shape, span)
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


def _readable(audio: Path | str, averaged: bool, copy: Path | None) -> tuple[Path, Shape]:
    # A manifest is UTF-8, so it cannot name a file whose name is not.
    if isinstance(audio, Path) and str(audio).encode(errors="replace").decode() == str(audio):
        shape = exact_shape(audio)
        if shape and (shape.channels == 1 or not averaged):
            return audio, shape
    samples, writer = 0, None
    try:
        for block, rate in read_blocks(audio) if isinstance(audio, Path) else command_blocks(audio):
            block = mono(block, str(audio))[:, None] if averaged else block
            if copy and writer is None:
                copy.parent.mkdir(parents=True, exist_ok=True)
                writer = soundfile.SoundFile(copy, "w", rate, block.shape[1], "FLOAT", format="RF64")
            if writer is not None:
                writer.write(block)
            samples += len(block)
    except soundfile.SoundFileError as error:
        raise TandemError(f"{copy}: cannot be written ({error}). Check the free disk space.") from None
    finally:
        if writer is not None:
            writer.close()
    return copy or Path(), Shape(rate, samples, block.shape[1])
