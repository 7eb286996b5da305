"""``tandem align``."""

import glob
import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tandem.audio.timed import Timed
from tandem.cli.inputs import Item, Outcomes, scratch_folder
from tandem.cli.options import Request, make_parser
from tandem.cli.transcripts import report_doubts, report_words, transcribed_items
from tandem.corpora.folder import file_name
from tandem.export.output_folder import OutputFolder, model_checksum
from tandem.export.timed_words import sorted_ctm, speaker_tiers, textgrid
from tandem.reports.tables import Table

if TYPE_CHECKING:
    from tandem.hmm.hmm import Hmm
    from tandem.recognizer.aligning import Aligned

log = logging.getLogger(__name__)

FILES = ("words.ctm", "phones.ctm", "states.ark", "states.scp", "phones.ark", "phones.scp", "phones.txt", "scores.csv")
"""What is written beside the TextGrids."""

Alignments = Sequence[tuple[Item, "Aligned"]]


def align(arguments: list[str]) -> None:
    parser = make_parser(
        "align",
        "Find the times of words and phones. A file's transcript lies beside it: .txt, .lab, TextGrid or subtitles.",
        search=["beam", "max_active", "min_active", "lm_weight", "insertion_penalty"],
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="for CTM, TextGrids, arks and scores (default: print CTM)"
    )
    parser.add_argument("--text", help="the transcript of a single file")
    request = Request(parser, arguments)
    from tandem.recognizer.aligning import RecordingAligner

    language = request.language
    recognizer = request.load()
    lexicon = language.aligning_lexicon(recognizer.lexicon)
    if language.graph_source or language.graph_ngrams:
        recognizer = request.for_features(recognizer, "The language model")
    options = request.options
    output = None
    if options.output:
        source = model_checksum(Path(options.model))
        output = OutputFolder(options.output, kind="alignments", source=source, overwrite=options.overwrite)
    outcomes = Outcomes()
    with scratch_folder() as scratch:
        items = transcribed_items(request, recognizer, lexicon, scratch, outcomes)
        if output:
            output.check([*FILES, *{glob.escape(_textgrid_name(item.place.recording)) for item in items}])
        transcripts = [item.words or [] for item in items]
        aligner = RecordingAligner(
            recognizer, transcripts, lexicon=lexicon, pronounce=language.pronounce, search=request.search
        )
        results = outcomes.of(items, lambda audio, group: aligner(audio, [item.words or [] for item in group]))
        aligned = [(item, result) for item, result in results if result]
    report_words(aligner, aligned)
    doubts = report_doubts(aligned)
    if not output:
        print(sorted_ctm((item.place, result.words) for item, result in aligned), end="", flush=True)
    elif aligned:  # if all failed, an earlier result stays whole
        with output.writing() as folder:
            _write_ctm(aligned, folder)
            _write_textgrids(aligned, folder)
            _write_frame_labels(aligned, recognizer.hmm, folder)
            _write_scores(aligned, doubts, folder / "scores.csv")
        log.info(f"Aligned {len(aligned)} of {len(items)} utterances into {output.path}")
    request.report_silence()
    outcomes.finish()


def _textgrid_name(recording: str) -> str:
    return f"{file_name(recording)}.TextGrid"


def _write_ctm(aligned: Alignments, folder: Path) -> None:
    for unit in ("words", "phones"):
        lines = sorted_ctm((item.place, getattr(result, unit)) for item, result in aligned)
        (folder / f"{unit}.ctm").write_bytes(lines.encode())


def _write_textgrids(aligned: Alignments, folder: Path) -> None:
    by_recording = defaultdict(list)
    for item, result in aligned:
        by_recording[item.place.recording].append((item, result))
    for recording, utterances in by_recording.items():
        turns: list[tuple[str, dict[str, list[Timed]]]] = []
        seconds = 0.0
        for item, result in utterances:
            units = {"words": item.place.on_recording(result.words), "phones": item.place.on_recording(result.phones)}
            turns.append((item.tier, units))
            last_end = max((word.end for word in units["words"]), default=0.0)
            seconds = max(seconds, item.place.recording_seconds or result.seconds, last_end)
        (folder / _textgrid_name(recording)).write_text(textgrid(speaker_tiers(turns), seconds), "utf-8")


def _write_frame_labels(aligned: Alignments, hmm: "Hmm", folder: Path) -> None:
    from tandem.export.feature_files import write_kaldi_labels, write_symbols

    write_kaldi_labels(((item.id, result.states) for item, result in aligned), folder / "states.ark")
    phones = ((item.id, 1 + hmm.tree.state_phone[result.states]) for item, result in aligned)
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
