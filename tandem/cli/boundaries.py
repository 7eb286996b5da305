"""``tandem boundaries``."""

import argparse
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tandem.corpora.corpus_files import visible_files
from tandem.corpora.folder import file_name
from tandem.corpora.listing import as_id
from tandem.errors import TandemError, some
from tandem.evaluation.boundaries import TOLERANCES_MS, Accuracy, Comparison, LabelMap, compare, read_label_map
from tandem.formats.text import text_encoding
from tandem.reports.tables import Figure, Table
from tandem.transcripts.aligned_tiers import read_aligned_tiers

log = logging.getLogger(__name__)

KINDS = ("phones", "words")


class TierComparison(NamedTuple):
    """The result for the tier of one ``kind`` and ``speaker`` in the reference's ``file``."""

    file: Path
    kind: str
    speaker: str
    comparison: Comparison


def boundaries(arguments: list[str]) -> None:
    description = "Measure how far the words and phones of aligned TextGrids lie from those of corrected ones."
    parser = argparse.ArgumentParser("tandem boundaries", description=description)
    parser.add_argument("reference", type=Path, help="a corrected TextGrid, or a folder of them")
    parser.add_argument("aligned", type=Path, nargs="+", help="the same from an aligner; several give several rows")
    parser.add_argument("--map", type=Path, metavar="FILE", help="for other phone labels: lines such as 'ix = ih ah'")
    parser.add_argument("--each", action="store_true", help="print every boundary as CSV, in place of the summary")
    parser.add_argument("--encoding", type=text_encoding, help="of text files that are not Unicode")
    options = parser.parse_intermixed_args(arguments)
    logging.basicConfig(format="tandem: %(message)s")
    label_map = read_label_map(options.map, options.encoding) if options.map else {}
    results = {
        aligned: list(compare_files(options.reference, aligned, label_map, options.encoding))
        for aligned in options.aligned
    }
    for aligned, tiers in results.items():
        if not any(tier.comparison.boundaries for tier in tiers):
            raise TandemError(
                f"{aligned}: has no boundary to compare with {options.reference}. "
                "Give the TextGrids the same names, and tiers whose names end in 'words' or 'phones'."
            )
    print(_every_boundary(results).csv() if options.each else _summary(results).markdown(), end="", flush=True)


def compare_files(
    reference: Path, aligned: Path, label_map: LabelMap, encoding: str | None = None
) -> Iterator[TierComparison]:
    """Compare each tier of words or phones under ``reference`` with its like under ``aligned``.

    Args:
        reference: A TextGrid, or a folder that holds them at any depth.
        aligned: Likewise. What it lacks is named in a warning.
        label_map: For the reference's phones.
        encoding: That of the files which are not Unicode.
    """
    lacking = []
    for corrected, partner in _paired_files(reference, aligned).items():
        truths = read_aligned_tiers(corrected, encoding, prefer_added=False)
        found = read_aligned_tiers(partner, encoding, prefer_added=True) if partner else {}
        if not (truths and partner):
            lacking.append(str(corrected))
            continue
        for (kind, speaker), truth in truths.items():
            candidates = [key for key in found if key[0] == kind]
            is_only_pair = len(candidates) == 1 and sum(key[0] == kind for key in truths) == 1
            if (tier := found.get(candidates[0] if is_only_pair else (kind, speaker))) is None:
                lacking.append(f"{corrected} ({f'{speaker} {kind}'.strip()})")
                continue
            yield TierComparison(corrected, kind, speaker, compare(truth, tier, label_map if kind == "phones" else {}))
    if lacking:
        log.warning(f"{aligned}: nothing is compared with {some(lacking)}, for lack of such a file or tier.")


def _paired_files(reference: Path, aligned: Path) -> dict[Path, Path | None]:
    """Files pair by their path, by that path as one name with dashes, or else by a stem that no other has."""
    corrected, candidates = _textgrids(reference), _textgrids(aligned)
    if reference.is_file() and aligned.is_file():
        return {reference: aligned}
    stems = Counter(name.name for name in corrected) | Counter(name.name for name in candidates)  # the higher count
    by_stem = {name.name: path for name, path in candidates.items() if stems[name.name] == 1}
    by_id = {_flat_name(name): path for name, path in candidates.items()}
    return {
        path: candidates.get(name) or by_id.get(_flat_name(name)) or by_stem.get(name.name)
        for name, path in corrected.items()
    }


def _flat_name(name: Path) -> str:
    """What ``tandem align`` calls the TextGrid of the recording ``name``, without ``--mirror``."""
    return file_name(as_id("-".join(name.parts)))


def _textgrids(root: Path) -> dict[Path, Path]:
    """By their path below ``root``, without its suffix."""
    if root.is_file():
        return {Path(root.stem): root}
    files = [path for path in visible_files(root) if path.suffix.lower() == ".textgrid"] if root.is_dir() else []
    if not files:
        raise TandemError(f"{root}: is no TextGrid, nor a folder that holds any. Check the path.")
    return {path.relative_to(root).with_suffix(""): path for path in files}


def _summary(results: dict[Path, list[TierComparison]]) -> Table:
    within = [f"Within {tolerance} ms, %" for tolerance in TOLERANCES_MS]
    headings = ["Alignment", "Boundaries", "Count", "Mean, ms", "Median, ms", "Bias, ms", *within, "Unpaired"]
    rows: list[list[object]] = []
    for aligned, tiers in results.items():
        for kind in KINDS:
            of_kind = [tier.comparison for tier in tiers if tier.kind == kind]
            every = [boundary for comparison in of_kind for boundary in comparison.boundaries]
            groups = {kind: every}
            if kind == "words":
                groups["word starts after a pause"] = [one for one in every if one.beside_pause and one.edge == "start"]
                groups["word ends before a pause"] = [one for one in every if one.beside_pause and one.edge == "end"]
            for name, group in groups.items():
                if group:
                    accuracy = Accuracy.of(group)
                    errors = [Figure(1, value) for value in (accuracy.mean, accuracy.median, accuracy.bias)]
                    shares = [Figure(0, share) for share in accuracy.within]
                    unpaired = sum(comparison.unpaired for comparison in of_kind) if name == kind else None
                    rows.append([str(aligned), name, accuracy.count, *errors, *shares, unpaired])
    return Table(headings, rows)


def _every_boundary(results: dict[Path, list[TierComparison]]) -> Table:
    headings = ["alignment", "file", "speaker", "tier", "label", "edge", "reference", "aligned", "error_ms"]
    rows = []
    for aligned, tiers in results.items():
        for tier in tiers:
            for one in tier.comparison.boundaries:
                times = [round(one.reference, 6), round(one.aligned, 6), round(one.error_ms, 2)]
                rows.append([str(aligned), str(tier.file), tier.speaker, tier.kind, one.label, one.edge, *times])
    return Table(headings, rows)
