"""Which supervisions of a user's cuts are utterances, and which cut each is read from.

Lhotse lists a supervision in every cut that it overlaps. In a window it is then read from the recording. In a cut that
was trimmed to another supervision it is only context: its own cut may have gone to another set.

    cut trimmed to a   |---- a ----|            a is read, and b only if another cut has it
                                |---- b ----|
    window             |------------------|     a and b are read

A supervision is one utterance for each different sound that it has: clean, mixed with noise, resampled and so on.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from lhotse import MonoCut, MultiCut, SupervisionSegment
from lhotse.cut import Cut, MixedCut, PaddingCut
from lhotse.utils import fastcopy

from tandem.corpora.listing import OVERHANG_SECONDS, ROUNDING_SECONDS


class Placed(NamedTuple):
    """A supervision, and a cut that holds it."""

    cut: Cut
    supervision: SupervisionSegment
    """Its times are from the start of ``cut``."""
    manifest: int = 0
    """The number of the manifest that lists it."""
    copy: int = 1
    """Which of the supervision's different sounds this is. The first is the least altered."""
    is_noise_too: bool = False
    """Whether the supervision is also listed where it is only noise, in a mixture with another."""

    @property
    def id(self) -> str:
        """The utterance's id."""
        return self.supervision.id if self.copy == 1 else f"{self.supervision.id}_copy{self.copy}"


class Chosen(NamedTuple):
    """The utterances of some cuts."""

    utterances: list[Placed]
    left_out: list[str]
    """The ids of supervisions that no cut holds whole."""


class Layer(NamedTuple):
    """A cut with one recording, and its place in the cut that it is mixed into."""

    cut: Any
    offset: float = 0.0
    snr: float | None = None
    """None for the speech that the others are scaled to."""
    transforms: str = ""
    """Those of the mixtures that it is in."""


class Candidate(NamedTuple):
    """One listing of a supervision."""

    placed: Placed
    misfit: float
    """By how many seconds its ends differ from those of the cut that lists it."""
    is_mixed_in: bool
    """Whether it is of a cut that was added to another as noise."""


def choose_utterances(manifests: Sequence[Sequence[Cut]]) -> Chosen:
    """Each supervision of the cuts of all ``manifests``, once for each different sound."""
    candidates: dict[tuple[object, ...], list[Candidate]] = defaultdict(list)
    left_out: dict[tuple[object, ...], str] = {}
    for number, cuts in enumerate(manifests):
        for cut in cuts:
            is_trimmed = any(misfit(cut, supervision) <= ROUNDING_SECONDS for supervision in cut.supervisions)
            mixed_in = {one.id for layer in layers(cut) if layer.snr is not None for one in layer.cut.supervisions}
            for supervision in cut.supervisions:
                key = supervision.id, supervision.speaker, supervision.text, round(supervision.duration, 3)
                if placed := _whole(Placed(cut, supervision, number), is_trimmed):
                    candidates[key].append(Candidate(placed, misfit(cut, supervision), supervision.id in mixed_in))
                else:
                    left_out[key] = supervision.id
    # A copy at another speed has another duration, and need not have another id.
    copies: dict[tuple[object, ...], list[Placed]] = defaultdict(list)
    for (*but_the_duration, _), listings in candidates.items():
        copies[tuple(but_the_duration)] += _different_sounds(listings)
    utterances = [
        placed._replace(copy=number)
        for sounds in copies.values()
        for number, placed in enumerate(sorted(sounds, key=_least_altered_first) if sounds[1:] else sounds, 1)
    ]
    return Chosen(utterances, [name for key, name in left_out.items() if key not in candidates])


def layers(cut: Cut) -> Iterator[Layer]:
    """The cuts that sound in ``cut``: itself, or the tracks of a mixture without its padding."""
    if isinstance(cut, MixedCut):
        transforms = repr(cut.transforms) if getattr(cut, "transforms", None) else ""
        for track in cut.tracks:
            for layer in () if getattr(track, "mute", False) else layers(track.cut):
                snr = layer.snr if track.snr is None else track.snr
                yield Layer(layer.cut, track.offset + layer.offset, snr, layer.transforms + transforms)
    elif not isinstance(cut, PaddingCut):
        yield Layer(cut)


def speech_track(cut: Cut) -> Any:
    """The cut within the utterance ``cut`` that has its supervision. Unless that is a mixture, it is itself."""
    return next((layer.cut for layer in layers(cut) if layer.cut.supervisions), cut)


def overhang(cut: Cut, supervision: SupervisionSegment) -> float:
    """The seconds of ``supervision`` that lie outside ``cut``."""
    return max(-supervision.start, 0) + max(supervision.end - cut.duration, 0)


def misfit(cut: Cut, supervision: SupervisionSegment) -> float:
    """By how many seconds the ends of the two differ."""
    return abs(supervision.start) + abs(supervision.end - cut.duration)


def _whole(placed: Placed, is_trimmed: bool) -> Placed | None:
    """The supervision in a cut that holds all of it, or None if it is only context.

    One that runs beyond its whole recording stays as it is, since that is a fault to be reported.
    """
    cut = placed.cut
    supervision = placed.supervision
    if overhang(cut, supervision) <= ROUNDING_SECONDS:
        return placed
    if is_trimmed or not isinstance(cut, MonoCut | MultiCut) or not cut.has_recording:
        return None
    if cut.duration < cut.recording.duration:
        whole_recording = fastcopy(cut, start=0, duration=cut.recording.duration)
        return placed._replace(cut=whole_recording, supervision=supervision.with_offset(cut.start))
    # Shar cuts the audio out of a longer recording.
    is_from_shar = (cut.custom or {}).get("shard_origin") or cut.recording.sources[0].type == "shar"
    return None if is_from_shar and overhang(cut, supervision) > OVERHANG_SECONDS else placed


def _different_sounds(listings: list[Candidate]) -> list[Placed]:
    """One of the ``listings`` of a supervision for each way that it sounds: the one whose cut fits it best.

    Other files hold other sounds, unless the cuts differ in extent too: then they were saved from one recording.
    """
    if len(listings) == 1:
        return [listings[0].placed]
    listings = sorted(listings, key=lambda listing: listing.misfit)
    is_noise_too = any(listing.is_mixed_in for listing in listings)
    as_speech = [listing.placed._replace(is_noise_too=is_noise_too) for listing in listings if not listing.is_mixed_in]
    by_treatment: dict[str, list[Placed]] = defaultdict(list)
    for placed in as_speech or [listings[0].placed]:
        by_treatment[repr(_treatment(placed))].append(placed)
    sounds: list[Placed] = []
    for alike in by_treatment.values():
        by_audio: dict[object, Placed] = {}
        for placed in alike:
            if _extent(placed) == _extent(alike[0]):
                by_audio.setdefault(_audio_of(_own_layer(placed).cut), placed)
        sounds += by_audio.values()
    return sounds


def _own_layer(placed: Placed) -> Layer:
    """The layer of the cut that has the supervision."""
    name = placed.supervision.id
    all_layers = list(layers(placed.cut))
    return next((layer for layer in all_layers if any(one.id == name for one in layer.cut.supervisions)), all_layers[0])


def _treatment(placed: Placed) -> list[tuple[object, ...]]:
    """All that is done to the supervision's audio: its channel and transforms, and then each sound mixed with it."""
    own = _own_layer(placed)
    supervision = placed.supervision
    treatment: list[tuple[object, ...]] = [(own.cut.channel, _transforms_of(own.cut), own.transforms)]
    for layer in layers(placed.cut):
        shared_seconds = min(layer.offset + layer.cut.duration, supervision.end) - max(layer.offset, supervision.start)
        if layer.cut is not own.cut and shared_seconds > ROUNDING_SECONDS:
            time_at_start = round(layer.cut.start - layer.offset + supervision.start, 2)
            recording = layer.cut.recording_id
            treatment.append((recording, time_at_start, layer.snr, _transforms_of(layer.cut)))
    return treatment


def _least_altered_first(placed: Placed) -> tuple[object, ...]:
    """An order that does not depend on that of the cuts."""
    own = _own_layer(placed).cut
    treatment = _treatment(placed)
    files = [source.source for source in own.recording.sources if source.type == "file"] if own.has_recording else []
    return len(treatment), len(_transforms_of(own)), repr(treatment), own.id, files


def _extent(placed: Placed) -> tuple[float, float]:
    return round(placed.supervision.start, 2), round(placed.cut.duration, 2)


def _transforms_of(cut: Any) -> list[Any]:
    return list(cut.recording.transforms or ()) if cut.has_recording else []


def _audio_of(cut: Any) -> object:
    """Equal for cuts that read the same audio. The manifest of a Shar shard does not say where its audio is."""
    if not cut.has_recording or cut.recording.sources[0].type == "shar":
        return id(cut)
    return *(source.source for source in cut.recording.sources), round(cut.start, 2)
