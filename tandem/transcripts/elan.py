"""Reading ELAN's annotation files (``.eaf``)."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from tandem.errors import TandemError, some, warn
from tandem.formats.text import TRANSCRIPT, normalised, verbatim_lines
from tandem.transcripts.segments import Segment
from tandem.transcripts.tiers import Tier

MILLISECONDS = 1000  # in a second; ELAN counts in nothing else
SYMBOLIC = ("Symbolic_Association", "Symbolic_Subdivision")

Span = tuple[str, str]
"""The ids of an annotation's first and last time slot."""


class Media(NamedTuple):
    """A recording that a file links to."""

    paths: list[str]
    """Where it was when the file was saved: from the file's folder, and on that computer. Either may be missing."""
    origin: float
    """The time in the recording, in seconds, that the annotations count from."""

    @property
    def name(self) -> str:
        return unicodedata.normalize("NFC", self.paths[0].rpartition("/")[2])


class ElanFile(NamedTuple):
    """The linked ``media`` and the ``tiers``, with times as ELAN shows them."""

    media: list[Media]
    tiers: list[Tier]

    def origin_of(self, audio: Path | None) -> float:
        """The time in ``audio`` that the annotations count from. A copy in another format has its original's."""
        if audio is None:
            return 0.0
        audio = Path(unicodedata.normalize("NFC", audio.name))
        same_stem = [media for media in self.media if Path(media.name).stem == audio.stem]
        same_name = [media for media in same_stem if media.name == audio.name]
        return next((media.origin for media in same_name or same_stem), 0.0)

    def tiers_on(self, audio: Path | None) -> list[Tier]:
        """The tiers, with the times of ``audio``."""
        origin = self.origin_of(audio)

        def moved(interval: Segment) -> Segment:
            return interval._replace(
                start=round(interval.start + origin, 3), end=round((interval.end or 0) + origin, 3)
            )

        return [tier._replace(intervals=list(map(moved, tier.intervals))) for tier in self.tiers]


def parse_elan(path: Path, encoding: str | None = None) -> Element:
    """The whole XML document."""
    return _parse(path, encoding)[0]


def read_elan(path: Path, encoding: str | None = None) -> ElanFile:
    """The media and the tiers of the file ``path``, whose ``encoding`` matters only if it is not Unicode."""
    document, lines = _parse(path, encoding)

    def seconds(element: Element, attribute: str) -> float:
        if not re.fullmatch(r"-?[0-9]{1,12}", value := element.get(attribute, "0").strip()):
            raise TandemError(
                f"{path}, line {lines[element]}: {attribute} is '{value[:40]}', which is no number of milliseconds. "
                "Save the file from ELAN again."
            )
        return int(value) / MILLISECONDS

    media = []
    for link in document.iter("MEDIA_DESCRIPTOR"):
        if urls := list(filter(None, (link.get("RELATIVE_MEDIA_URL"), link.get("MEDIA_URL")))):
            media.append(Media(list(map(_as_path, urls)), seconds(link, "TIME_ORIGIN")))
    slots = (slot for slot in document.iter("TIME_SLOT") if "TIME_VALUE" in slot.attrib)
    times = {slot.get("TIME_SLOT_ID", ""): seconds(slot, "TIME_VALUE") for slot in slots}
    annotations = {element.get("ANNOTATION_ID", ""): element for element in document.iterfind("TIER/ANNOTATION/*")}
    types = {kind.get("LINGUISTIC_TYPE_ID"): kind.attrib for kind in document.iter("LINGUISTIC_TYPE")}
    tiers = []
    for tier in document.iter("TIER"):
        name = normalised(tier.get("TIER_ID", "")).strip()
        kind = tier.get("LINGUISTIC_TYPE_REF", "")
        labels = [
            _Label(_span(element, annotations), _text(element), lines[element])
            for element in _in_order(tier.findall("ANNOTATION/*"))
        ]
        tiers.append(
            Tier(
                name=name,
                intervals=_intervals(labels, times, f"{path}, tier {name}"),
                participant=normalised(tier.get("PARTICIPANT", "")).strip(),
                kind=kind,
                parent=normalised(tier.get("PARENT_REF", "")).strip(),
                is_timed=types.get(kind, {}).get("CONSTRAINTS") not in SYMBOLIC,
                is_text="CONTROLLED_VOCABULARY_REF" not in types.get(kind, {}),
            )
        )
    return ElanFile(media, tiers)


class _Label(NamedTuple):
    span: Span
    text: str
    line: int


def _parse(path: Path, encoding: str | None) -> tuple[Element, dict[Element, int]]:
    """The document, and the line at which each element starts."""
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    lines: dict[Element, int] = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        lines[builder.start(tag, attributes)] = parser.CurrentLineNumber

    def refuse_entity(*_: object) -> None:
        raise TandemError(f"{path}: defines XML entities, which ELAN never writes. Save the file from ELAN again.")

    parser.StartElementHandler = start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse("".join(verbatim_lines(path, encoding, TRANSCRIPT)).lstrip("\ufeff \t\n"), True)
    except expat.ExpatError as error:
        raise TandemError(
            f"{path}, line {error.lineno}: is not whole XML ({expat.ErrorString(error.code)}). "
            "Save it from ELAN again, or take ELAN's backup."
        ) from None
    document = builder.close()
    if document.tag != "ANNOTATION_DOCUMENT":
        raise TandemError(f"{path}: is not an ELAN file, for it has no ANNOTATION_DOCUMENT. Save it from ELAN.")
    return document, lines


def _as_path(url: str) -> str:
    return unquote(re.sub(r"^file:(//)?(/(?=[A-Za-z]:))?", "", url)).replace("\\", "/")


def _text(annotation: Element) -> str:
    return " ".join(normalised(annotation.findtext("ANNOTATION_VALUE", "")).split())


def _span(annotation: Element, annotations: dict[str, Element]) -> Span:
    """Its own slots, or those of the annotation that it depends on. They are empty if that is missing."""
    for _ in annotations:  # a damaged file may have a circle
        if (parent := annotations.get(annotation.get("ANNOTATION_REF", "no id"))) is None:
            break
        annotation = parent
    return annotation.get("TIME_SLOT_REF1", ""), annotation.get("TIME_SLOT_REF2", "")


def _in_order(annotations: list[Element]) -> list[Element]:
    """The parts of a subdivision name the part before them, and need not be listed in that order."""
    ids = {element.get("ANNOTATION_ID") for element in annotations}
    following = {element.get("PREVIOUS_ANNOTATION", ""): element for element in annotations}
    ordered = {}
    for first in (element for element in annotations if element.get("PREVIOUS_ANNOTATION", "") not in ids):
        element: Element | None = first
        while element is not None and element not in ordered:
            ordered[element] = True
            element = following.get(element.get("ANNOTATION_ID", "no id"))
    return [*ordered, *(element for element in annotations if element not in ordered)]


def _intervals(labels: list[_Label], times: dict[str, float], where: str) -> list[Segment]:
    """Labels with no time between them become one interval: the parts of one parent, or those at an untimed slot."""
    merged: list[_Label] = []
    for label in labels:
        last = merged[-1] if merged else None
        if last and (last.span == label.span or (last.span[1] == label.span[0] and label.span[0] not in times)):
            merged[-1] = _Label((last.span[0], label.span[1]), f"{last.text} {label.text}".strip(), last.line)
        else:
            merged.append(label)
    merged = [label for label in merged if label.text]
    if untimed := [label.text for label in merged if not times.keys() >= set(label.span)]:
        warn(f"{where}: annotations that have no times are not used: {some(untimed)}. Align them in ELAN.")
    return [
        Segment(text, line, times[start], times[end])
        for (start, end), text, line in merged
        if start in times and end in times
    ]
