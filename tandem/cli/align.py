"""``tandem align``: finding alignments, refining them, and writing them, perhaps after training the model."""

import argparse
import logging
import shutil
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tandem.cli.align_training import MODEL_FILES, MODEL_FOLDER, TrainingRequest, asks_to_train
from tandem.cli.alignment_files import AlignmentFiles, Alignments, times_ctm
from tandem.cli.annotation_files import by_recording_id, mirrored
from tandem.cli.inputs import Item, Outcomes, scratch_folder
from tandem.cli.options import Request, make_parser
from tandem.cli.transcripts import (
    AligningModel,
    load_to_align,
    own_lexicon,
    report_doubts,
    report_words,
    transcribed_items,
)
from tandem.corpora.listing import of_any_length
from tandem.errors import some
from tandem.export.output_folder import OutputFolder, model_checksum

log = logging.getLogger(__name__)


def align(arguments: list[str]) -> None:
    trains = asks_to_train(arguments)
    request = TrainingRequest(_parser(), arguments) if trains else Request(_parser(), arguments)
    options = request.options
    if not options.output and (options.train or options.mirror or options.elan):
        request.parser.error("--train, --mirror and --elan need -o DIR")
    if options.tiers and request.has_corpus:
        request.parser.error("--tiers goes with audio files. A corpus takes data.tiers=[NAME]")
    output = options.output and OutputFolder(options.output, kind="alignments", overwrite=options.overwrite)
    outcomes = Outcomes()
    files: AlignmentFiles | None
    with scratch_folder() as scratch:
        if isinstance(request, TrainingRequest):
            output.check(MODEL_FILES)
            items = request.items()
            files = _planned_files(request, items, output, scratch)
            request.train(scratch / MODEL_FOLDER)
            model = load_to_align(request)
        else:
            model = load_to_align(request)
            with of_any_length():
                items = transcribed_items(request, model.recognizer, model.lexicon, scratch, outcomes)
            files = _planned_files(request, items, output, scratch) if output else None
        aligned = _find_and_refine(request, model, items, outcomes)
        doubts = report_doubts(aligned)
        if options.stress:
            aligned = _with_stress(aligned, request)
        if files is None:
            print(times_ctm(aligned, "words"), end="", flush=True)
        elif aligned:  # if all failed, an earlier result stays whole
            with replace(output, source=model_checksum(Path(options.model))).writing(files.shared) as folder:
                files.write(aligned, doubts, model.recognizer.hmm, folder)
                if trains:
                    shutil.copytree(options.model, folder / MODEL_FOLDER)
            log.info(f"Aligned {len(aligned)} of {len(items)} utterances into {output.path}")
    request.report_silence()
    outcomes.finish()


def _parser() -> argparse.ArgumentParser:
    parser = make_parser(
        "align",
        "Find the times of words and phones. A file's transcript lies beside it: text, TextGrid, ELAN or subtitles.",
        search=["beam", "max_active", "min_active", "lm_weight", "insertion_penalty"],
    )
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="DIR", help="for CTM, TextGrids, arks and scores (default: print CTM)")
    add("--train", action="store_true", help="in place of a model: train one on all of the corpus, and keep it in DIR")
    add("--text", help="the transcript of a single file")
    add("--tiers", action="append", default=[], metavar="NAME", help="that transcribe audio files, as in orth@*")
    add("--mirror", action="store_true", help="name TextGrids by the audio's folders and files, and keep your tiers")
    add("--elan", action="store_true", help="write ELAN files too")
    add("--stress", action="store_true", help="put ARPAbet's stress digits on the phones")
    add("--strict", action="store_true", help="place every word, and pass over no speech between words")
    add("--no-refine", dest="refine", action="store_false", help="leave out the second pass, which moves boundaries")
    return parser


def _planned_files(request: Request, items: Sequence[Item], output: OutputFolder, scratch: Path) -> AlignmentFiles:
    """What will be written, once it is known that nothing of the user's is in its way."""
    options = request.options
    corpus = request.job.data if request.job and request.has_corpus else None
    made = [scratch, request.job.store.absolute()] if request.job else [scratch]  # audio there is not the user's
    items = [
        item._replace(file=None) if item.file and any(map(item.file.is_relative_to, made)) else item for item in items
    ]
    if options.mirror or options.train:
        root = getattr(corpus, "root", None) or output.path
        annotations = mirrored(
            items, root.parent if root.is_file() else root, output.path, options.elan, options.encoding
        )
    else:
        annotations = by_recording_id(items, options.elan)
    files = AlignmentFiles(annotations)
    files.check(output)
    return files


def _find_and_refine(request: Request, model: AligningModel, items: Sequence[Item], outcomes: Outcomes) -> Alignments:
    from tandem.recognizer.aligning import RecordingAligner
    from tandem.recognizer.refining import refined

    aligner = RecordingAligner(
        model.recognizer,
        [item.words or [] for item in items],
        lexicon=model.lexicon,
        pronounce=request.language.pronounce,
        search=request.search,
        second_pass=request.options.refine,
        strict=request.options.strict,
    )
    found = outcomes.of(items, lambda audio, group: aligner(audio, [item.words or [] for item in group]))
    aligned = [(item, result) for item, result in refined(found, lambda item: item.speaker) if result]
    report_words(aligner, aligned)
    return aligned


def _with_stress(aligned: Alignments, request: Request) -> Alignments:
    from tandem.lexicon.stress import StressMarks

    options = request.options
    lexicons = [*options.words, options.lexicon or own_lexicon(request)]
    spoken = {word.text for _, result in aligned for word in result.words}
    marks = StressMarks(spoken, list(filter(None, lexicons)), options.encoding)
    unmarked = set()
    stressed = []
    for item, result in aligned:
        phones = list(result.phones)
        starts = [phone.start for phone in phones]
        for word in result.words:
            first, end = bisect_left(starts, word.start), bisect_left(starts, word.end)
            if labels := marks(word.text, [phone.text for phone in phones[first:end]]):
                phones[first:end] = [phone._replace(text=label) for phone, label in zip(phones[first:end], labels)]
            else:
                unmarked.add(word.text)
        stressed.append((item, result._replace(phones=phones)))
    if unmarked:
        log.warning(
            f"{len(unmarked)} words get no stress digits, since no lexicon has any for their pronunciation: "
            f"{some(sorted(unmarked))}. Give them with --words FILE."
        )
    return stressed
