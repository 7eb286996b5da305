"""Where ``tandem align`` puts each recording's TextGrid and ELAN file, and what they take over from the user's."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from tandem.cli.inputs import Item
from tandem.corpora.folder import file_name
from tandem.corpora.listing import as_id
from tandem.errors import TandemError
from tandem.export import elan
from tandem.export.added_tiers import ADDED_NAME, Tiers
from tandem.export.timed_words import textgrid
from tandem.formats.output_record import is_tandems
from tandem.transcripts.elan import parse_elan, read_elan
from tandem.transcripts.textgrid import Grid, read_grid
from tandem.transcripts.tiers import content_and_speaker

log = logging.getLogger(__name__)

TEXTGRID = ".TextGrid"
ELAN = ".eaf"


class TheirElan(NamedTuple):
    """A user's ELAN ``document``, whose clock starts ``origin`` seconds into the audio."""

    document: Element
    origin: float


@dataclass
class Annotation:
    """The files for one recording.

    Args:
        stem: Their path in the output folder, without a suffix.
        audio: The user's audio file, if there is one.
        with_elan: Whether an ELAN file is written beside the TextGrid.
        their_grid: The user's TextGrid, whose tiers are carried over.
        their_elan: Likewise, their ELAN file.
        shared: The names of those files that replace the very file whose tiers they carry.
    """

    stem: str
    audio: Path | None
    with_elan: bool
    their_grid: Grid | None = None
    their_elan: TheirElan | None = None
    shared: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [self.stem + TEXTGRID, self.stem + ELAN] if self.with_elan else [self.stem + TEXTGRID]

    def speaker_as_written(self, speaker: str) -> str:
        """How the user's own tier spells a ``speaker``, whom the corpus knows by an id."""
        tiers = self.their_grid.tiers if self.their_grid else []
        names = sorted({content_and_speaker(tier.name.strip())[1] for tier in tiers} - {""}, key=len, reverse=True)
        # A name such as "A" stands for another person in each file, so its id starts with the recording's.
        return next((name for name in names if f"-{speaker}".endswith(f"-{as_id(name)}")), speaker)

    def write(self, tiers: Tiers, seconds: float, folder: Path, published: Path) -> None:
        """Write the ``tiers`` of a recording of ``seconds`` below ``folder``, whose files move to ``published``."""
        path = folder / (self.stem + TEXTGRID)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textgrid(tiers, seconds, self.their_grid), "utf-8")
        if self.with_elan:
            document, origin = self.their_elan or (elan.new_document(self.audio), 0.0)
            content = elan.elan(tiers, document, (published / self.stem).parent, self.audio, origin)
            (folder / (self.stem + ELAN)).write_bytes(content)


def by_recording_id(items: Sequence[Item], with_elan: bool) -> dict[str, Annotation]:
    """For each recording's id, files of that name at the top of the output folder."""
    return {item.place.recording: Annotation(file_name(item.place.recording), item.file, with_elan) for item in items}


def mirrored(
    items: Sequence[Item], root: Path, output: Path, with_elan: bool, encoding: str | None
) -> dict[str, Annotation]:
    """For each recording's id, files that have the folders and the name of its audio, and the user's own tiers.

    Args:
        items: The utterances. Those that have no ``file`` go by their recording's id.
        root: The folder that ``output`` mirrors, if all audio lies below it. Otherwise the lowest that does.
        output: The output folder.
        with_elan: Whether all get an ELAN file, and not only those that have one of the user's.
        encoding: That of the user's files which are not Unicode.
    """
    annotations = by_recording_id(items, with_elan)
    files = {item.place.recording: Path(os.path.abspath(item.file)) for item in items if item.file}
    root = Path(os.path.abspath(root))
    if not all(file.is_relative_to(root) for file in files.values()):
        root = Path(os.path.commonpath([file.parent for file in files.values()]))
    by_stem: dict[str, Annotation] = {}
    for recording, audio in files.items():
        stem = audio.relative_to(root).with_suffix("").as_posix()
        if stem not in by_stem:
            by_stem[stem] = _with_their_tiers(Annotation(stem, audio, with_elan), audio, output, encoding)
        if by_stem[stem].audio != audio:
            raise TandemError(f"{audio}: would share {stem}{TEXTGRID} with {by_stem[stem].audio}. Rename one of them.")
        annotations[recording] = by_stem[stem]
    return annotations


def _with_their_tiers(annotation: Annotation, audio: Path, output: Path, encoding: str | None) -> Annotation:
    for suffix in (TEXTGRID, ELAN):
        if (path := _beside(audio, suffix)) is None:
            continue
        target = output / (annotation.stem + suffix)
        is_replaced = target.exists() and target.samefile(path)
        try:
            if suffix == TEXTGRID:
                annotation.their_grid = _their_grid(path, encoding)
                is_carried = annotation.their_grid is not None
            else:
                annotation.their_elan = _their_elan(path, audio, encoding)
                annotation.with_elan = True
                is_carried = annotation.their_elan is not None
        except TandemError as error:
            if is_replaced:
                raise
            log.warning(f"{error} Its tiers are not carried over.")
            continue
        if is_replaced and is_carried:
            annotation.shared.append(annotation.stem + suffix)
    return annotation


def _beside(audio: Path, suffix: str) -> Path | None:
    spellings = (suffix, suffix.lower(), suffix.upper(), f".{suffix[1:].capitalize()}")
    paths = (audio.with_name(stem + spelling) for stem in (audio.stem, audio.name) for spelling in spellings)
    return next(filter(os.path.isfile, paths), None)


def _their_grid(path: Path, encoding: str | None) -> Grid | None:
    """An earlier alignment that nobody has changed is not carried over."""
    grid = read_grid(path, encoding)
    if is_tandems(path):
        grid = grid._replace(tiers=[tier for tier in grid.tiers if not ADDED_NAME.fullmatch(tier.name)])
    return grid if grid.tiers else None


def _their_elan(path: Path, audio: Path, encoding: str | None) -> TheirElan | None:
    document = parse_elan(path, encoding)
    if is_tandems(path) and all(tier.get("LINGUISTIC_TYPE_REF") == elan.TIER_TYPE for tier in document.iter("TIER")):
        return None
    return TheirElan(document, read_elan(path, encoding).origin_of(audio))
