"""Writing what ``tandem align`` has found."""

import glob
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tandem.audio.timed import Timed
from tandem.cli.annotation_files import Annotation
from tandem.cli.inputs import Item
from tandem.export.output_folder import OutputFolder, published
from tandem.export.timed_words import sorted_ctm, speaker_tiers
from tandem.recognizer.faults import fault_marks
from tandem.reports.tables import Table

if TYPE_CHECKING:
    from tandem.hmm.hmm import Hmm
    from tandem.recognizer.aligning import Aligned

FILES = (
    "words.ctm",
    "phones.ctm",
    "confidences.ctm",
    "states.ark",
    "states.scp",
    "phones.ark",
    "phones.scp",
    "phones.txt",
    "scores.csv",
    "faults.csv",
)
"""What is written beside the TextGrids."""

Alignments = Sequence[tuple[Item, "Aligned"]]


@dataclass(frozen=True)
class AlignmentFiles:
    """The files of one ``tandem align``, which are known before anything is aligned.

    Args:
        annotations: The TextGrid and any ELAN file of each recording, by its id. Channels of one file may share them.
    """

    annotations: Mapping[str, Annotation]

    @property
    def shared(self) -> set[str]:
        """The names of those files that take the place of the user's own, and carry their tiers."""
        return {name for annotation in self.annotations.values() for name in annotation.shared}

    def check(self, output: OutputFolder) -> None:
        """Refuse now if a file in ``output`` may not be replaced."""
        names = {name for annotation in self.annotations.values() for name in annotation.names}
        output.check([*FILES, *map(glob.escape, names)], self.shared)

    def write(self, aligned: Alignments, doubts: Sequence[Sequence[str]], hmm: "Hmm", folder: Path) -> None:
        """Write all of them.

        Args:
            aligned: Each utterance with its alignment.
            doubts: For each of those, the reasons to check it.
            hmm: That of the model whose tied states the alignments have.
            folder: The one that ``OutputFolder.writing`` gives.
        """
        _write_ctm(aligned, folder)
        self._write_annotations(aligned, folder)
        _write_frame_labels(aligned, hmm, folder)
        _write_scores(aligned, doubts, folder / "scores.csv")
        write_faults(aligned, folder / "faults.csv")

    def _write_annotations(self, aligned: Alignments, folder: Path) -> None:
        by_stem = defaultdict(list)
        for item, result in aligned:
            by_stem[self.annotations[item.place.recording].stem].append((item, result))
        for utterances in by_stem.values():
            turns: list[tuple[str, dict[str, list[Timed]]]] = []
            seconds = 0.0
            for item, result in utterances:
                annotation = self.annotations[item.place.recording]
                units = {kind: item.place.on_recording(getattr(result, kind)) for kind in ("words", "phones")}
                if result.faults:
                    units["faults"] = item.place.on_recording(fault_marks(result.faults))
                turns.append((annotation.speaker_as_written(item.tier), units))
                last_end = max((word.end for word in units["words"]), default=0.0)
                seconds = max(seconds, item.place.recording_seconds or result.seconds, last_end)
            annotation.write(speaker_tiers(turns), seconds, folder, published(folder))


def times_ctm(aligned: Alignments, kind: str) -> str:
    """The ``words`` or ``phones`` as a CTM of five columns, which has no confidences."""
    return sorted_ctm(
        (item.place, [unit._replace(confidence=None) for unit in getattr(result, kind)]) for item, result in aligned
    )


def _write_ctm(aligned: Alignments, folder: Path) -> None:
    for kind in ("words", "phones"):
        (folder / f"{kind}.ctm").write_bytes(times_ctm(aligned, kind).encode())
    rated = sorted_ctm((item.place, result.words) for item, result in aligned)
    (folder / "confidences.ctm").write_bytes(rated.encode())


def write_faults(aligned: Alignments, path: Path) -> None:
    """A CSV table of the untranscribed speech and the unspoken words, with their times in the recordings."""
    rows = []
    for item, result in aligned:
        for fault in result.faults:
            times = [round(item.place.start + time, 3) for time in (fault.start, fault.end)]
            rows.append([item.id, item.place.recording, *times, fault.kind, fault.position, " ".join(fault.words)])
    path.write_bytes(Table(["id", "recording", "start", "end", "kind", "words_before", "text"], rows).csv().encode())


def _write_frame_labels(aligned: Alignments, hmm: "Hmm", folder: Path) -> None:
    from tandem.export.feature_files import write_kaldi_labels, write_symbols

    write_kaldi_labels(((item.id, result.states) for item, result in aligned), folder / "states.ark")
    phones = ((item.id, 1 + result.frame_phones) for item, result in aligned if result.frame_phones is not None)
    write_kaldi_labels(phones, folder / "phones.ark")
    write_symbols(["<eps>", *hmm.phones], folder / "phones.txt")


def _write_scores(aligned: Alignments, doubts: Sequence[Sequence[str]], path: Path) -> None:
    """The doubtful utterances first, and each kind from the worst score."""
    headings = ["id", "recording", "start", "end", "score", "untranscribed_seconds", "unknown_words", "doubts"]
    rows = []
    order = sorted(range(len(aligned)), key=lambda index: (not doubts[index], aligned[index][1].score))
    for index in order:
        item, result = aligned[index]
        start = item.place.start
        numbers = [round(value, 3) for value in (start, start + result.seconds, result.score)]
        notes = [round(result.untranscribed_seconds, 2), " ".join(result.unknown), "; ".join(doubts[index])]
        rows.append([item.id, item.place.recording, *numbers, *notes])
    path.write_bytes(Table(headings, rows).csv().encode())
