"""Timed words and phones as an ELAN annotation file, in version 3.0 of its format."""

import copy
import mimetypes
import os
import re
from datetime import datetime, timezone
from itertools import count
from pathlib import Path
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from tandem.audio.timed import Timed
from tandem.export.added_tiers import Tiers, added_tiers

SCHEMA = {
    "{http://www.w3.org/2001/XMLSchema-instance}noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd"
}
TIER_TYPE = "tandem-aligned"
LAST_ID = "lastUsedAnnotationId"
UP_TO_THE_TIERS = ("LICENSE", "HEADER", "TIME_ORDER", "TIER")  # the schema fixes the order of a document's parts
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def new_document(audio: Path | None) -> Element:
    """One without tiers, which is dated as its ``audio`` is, so that the same alignment gives the same file."""
    date = datetime.fromtimestamp(int(audio.stat().st_mtime) if audio else 0, timezone.utc).isoformat()
    document = Element("ANNOTATION_DOCUMENT", {"AUTHOR": "", "DATE": date, "FORMAT": "3.0", "VERSION": "3.0", **SCHEMA})
    header = SubElement(document, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    if audio:
        media_type = mimetypes.guess_type(audio.name)[0] or "unknown"
        SubElement(header, "MEDIA_DESCRIPTOR", MEDIA_URL=audio.absolute().as_uri(), MIME_TYPE=media_type)
    SubElement(document, "TIME_ORDER")
    return document


def elan(tiers: Tiers, document: Element, folder: Path, audio: Path | None, origin: float = 0.0) -> bytes:
    """The file of a ``document`` to which ``tiers`` are added. Whatever it has already stays as it is.

    Args:
        tiers: The words or phones of each tier. One called ``SPEAKER - words`` gets that participant.
        document: The user's, or a ``new_document``.
        folder: Where the file is to lie. The document's relative link to its ``audio`` starts from there.
        audio: The recording, if it is a file.
        origin: The time in the audio, in seconds, at which the document's clock starts.
    """
    document = copy.deepcopy(document)
    header, time_order = (_part(document, tag) for tag in ("HEADER", "TIME_ORDER"))
    if audio:
        _link(header, audio, folder)
    taken = {value for part in document.iter() for key, value in part.items() if key.endswith("_ID")}
    slot_ids = (name for number in count(1) if (name := f"ts{number}") not in taken)
    last_id = max((int(name[1:]) for name in taken if re.fullmatch(r"a[0-9]+", name)), default=0)
    for name, units in added_tiers(tiers, _timed_tiers(document, origin)).items():
        tier = Element("TIER", LINGUISTIC_TYPE_REF=TIER_TYPE, TIER_ID=_xml_text(name))
        if speaker := name.rpartition(" - ")[0]:
            tier.set("PARTICIPANT", _xml_text(speaker))
        for unit in units:
            last_id += 1
            annotation = SubElement(SubElement(tier, "ANNOTATION"), "ALIGNABLE_ANNOTATION", ANNOTATION_ID=f"a{last_id}")
            for key, seconds in {"TIME_SLOT_REF1": unit.start, "TIME_SLOT_REF2": unit.end}.items():
                milliseconds = max(round(1000 * (seconds - origin)), 0)
                annotation.set(key, slot := next(slot_ids))
                SubElement(time_order, "TIME_SLOT", TIME_SLOT_ID=slot, TIME_VALUE=str(milliseconds))
            SubElement(annotation, "ANNOTATION_VALUE").text = _xml_text(unit.text)
        _insert_after_tiers(document, tier)
    if TIER_TYPE not in taken:
        attributes = {"GRAPHIC_REFERENCES": "false", "LINGUISTIC_TYPE_ID": TIER_TYPE, "TIME_ALIGNABLE": "true"}
        _insert_after_tiers(document, Element("LINGUISTIC_TYPE", attributes))
    counter = header.find(f"PROPERTY[@NAME='{LAST_ID}']")
    (SubElement(header, "PROPERTY", NAME=LAST_ID) if counter is None else counter).text = str(last_id)
    indent(document, " " * 4)
    return tostring(document, "UTF-8", xml_declaration=True) + b"\n"


def _part(document: Element, tag: str) -> Element:
    if (part := document.find(tag)) is None:
        earlier = UP_TO_THE_TIERS[: UP_TO_THE_TIERS.index(tag)]
        document.insert(sum(one.tag in earlier for one in document), part := Element(tag))
    return part


def _insert_after_tiers(document: Element, part: Element) -> None:
    document.insert(sum(one.tag in UP_TO_THE_TIERS for one in document), part)


def _link(header: Element, audio: Path, folder: Path) -> None:
    """ELAN follows the relative link where the absolute one leads nowhere, as after a move of the corpus."""
    try:
        relative = Path(os.path.relpath(audio, folder)).as_posix()
    except ValueError:  # on Windows, another drive
        return
    for media in header.findall("MEDIA_DESCRIPTOR"):
        if media.get("MEDIA_URL", "").endswith((f"/{audio.name}", f"/{quote(os.fsencode(audio.name))}")):
            media.set("RELATIVE_MEDIA_URL", _xml_text(relative if relative.startswith("../") else f"./{relative}"))


def _timed_tiers(document: Element, origin: float) -> Tiers:
    """Each tier with those of its annotations that have times of their own, in the audio's clock."""
    slots = (slot for slot in document.iter("TIME_SLOT") if slot.get("TIME_VALUE", "").isdecimal())
    seconds = {slot.get("TIME_SLOT_ID"): origin + int(slot.attrib["TIME_VALUE"]) / 1000 for slot in slots}
    tiers: dict[str, list[Timed]] = {}
    for tier in document.findall("TIER"):
        units = tiers.setdefault(tier.get("TIER_ID", ""), [])
        for annotation in tier.iter("ALIGNABLE_ANNOTATION"):
            start, end = (seconds.get(annotation.get(key)) for key in ("TIME_SLOT_REF1", "TIME_SLOT_REF2"))
            if start is not None and end is not None:
                units.append(Timed(annotation.findtext("ANNOTATION_VALUE", ""), start, end))
    return tiers


def _xml_text(text: str) -> str:
    return NOT_XML.sub("\ufffd", text)
