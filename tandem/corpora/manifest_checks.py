"""Checking that the audio of a user's cuts can be had: its files, its commands and its transforms."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from lhotse.augmentation import AudioTransform
from lhotse.cut import Cut

from tandem.audio.blocks import unreadable
from tandem.corpora.cuts import sources
from tandem.corpora.listing import OVERHANG_SECONDS
from tandem.corpora.supervisions import layers
from tandem.errors import complain


def audio_files(cuts: Sequence[Cut], allow_commands: bool) -> list[Path]:
    """The files that ``cuts`` read. A missing one gets a complaint, as does a command without ``allow_commands``."""
    users: dict[Path, str] = {}
    for cut in cuts:
        for source in sources(cut):
            if source.type == "file":
                users.setdefault(Path(source.source), cut.id)
            elif source.type == "shar":
                complain(
                    f"The utterance {cut.id} has its audio in a Shar archive. Put recording.N.tar by cuts.N.jsonl.gz."
                )
            elif source.type == "command" and not allow_commands:
                complain(
                    f"The utterance {cut.id} gets its audio from the command `{source.source}`. "
                    "If you trust the manifest, set data.allow_commands=true."
                )
    missing = dict.fromkeys(path for path in users if not path.is_file())
    for path in missing:
        complain(f"{path}: there is no such file, which {users[path]} needs. Restore it, or correct the manifest.")
    return [path for path in users if path not in missing]


def check_recordings(cuts: Sequence[Cut]) -> None:
    """Complain of each audio file that cannot be read, or whose header contradicts its manifest."""
    recordings = (layer.cut.recording for cut in cuts for layer in layers(cut) if layer.cut.has_recording)
    by_file = {}
    for recording in recordings:
        for source in recording.sources:
            if source.type == "file" and not (source.source in by_file and recording.transforms):
                by_file[source.source] = recording
    for path, recording in by_file.items():
        try:
            header = soundfile.info(path) if Path(path).is_file() else None  # audio_files names missing ones
        except soundfile.SoundFileError as error:
            complain(unreadable(path, error))
            continue
        if header is None or recording.transforms:
            continue
        if header.samplerate != recording.sampling_rate or header.duration < recording.duration - OVERHANG_SECONDS:
            complain(
                f"{path}: has {header.duration:g} s at {header.samplerate} Hz, and its manifest says "
                f"{recording.duration:g} s at {recording.sampling_rate} Hz. Make the manifest again."
            )


def check_transforms(cuts: Sequence[Cut], where: str) -> None:
    """Try each kind of transform once, on a second of noise. ``where`` names the manifests in a complaint.

    Lhotse runs a transform only when it loads the audio, and some need a library that is not installed.
    """
    users: dict[str, list[str]] = {}
    trials: dict[str, tuple[Any, int, int]] = {}
    for cut in cuts:
        recordings = [layer.cut.recording for layer in layers(cut) if layer.cut.has_recording]
        for owner in (cut, *recordings):
            for transform in vars(owner).get("transforms") or ():
                name = transform.get("name") if isinstance(transform, dict) else type(transform).__name__
                users.setdefault(str(name), []).append(cut.id)
                channels = sum(len(source.channels) for source in recordings[0].sources)
                trials.setdefault(str(name), (transform, channels, cut.sampling_rate))
    for name, (transform, channels, rate) in trials.items():
        if failure := _failure(transform, channels, rate):
            complain(
                f"{where}: {len(set(users[name]))} cuts, such as {users[name][0]}, have Lhotse's transform {name}, "
                f"which cannot run here ({failure}). Make the cuts without it, or apply it where it runs, with "
                "CutSet.save_audios."
            )


def _failure(transform: Any, channels: int, rate: int) -> str | None:
    """Why ``transform`` does not run, if it does not."""
    noise = 0.1 * np.random.default_rng(0).standard_normal((channels, rate), np.float32)
    try:
        runnable = AudioTransform.from_dict(transform) if isinstance(transform, dict) else transform
        runnable(noise, rate)
    except Exception as error:  # each transform has a library of its own
        return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
    return None
