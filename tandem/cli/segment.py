"""``tandem segment``: cutting long recordings with whole transcripts into a corpus to train on."""

import argparse
import csv
import logging
import shlex
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tandem.cli.align_training import MODEL_FILES, MODEL_FOLDER, TrainingRequest, asks_to_train
from tandem.cli.alignment_files import write_faults
from tandem.cli.inputs import Item, Outcomes, scratch_folder
from tandem.cli.options import Request, make_parser
from tandem.cli.transcripts import load_to_align, own_lexicon, report_words, transcribed_items
from tandem.corpora.folder import file_name
from tandem.corpora.listing import LONGEST_UTTERANCE, of_any_length
from tandem.errors import TandemError, some
from tandem.export.output_folder import OutputFolder
from tandem.recognizer.segmenting import (
    LEAST_CONFIDENCE,
    LONGEST_SECONDS,
    MARGIN_SECONDS,
    SHORTEST_SECONDS,
    SafeUtterance,
    safe_utterances,
)

if TYPE_CHECKING:
    import numpy as np

    from tandem.recognizer.aligning import Aligned

log = logging.getLogger(__name__)

TABLE = "corpus.csv"
AUDIO = "audio"
ORIGINS = "sources/segments"  # in a folder, where no reader takes them for the corpus's table
FAULTS = "sources/faults.csv"


class Segmented(NamedTuple):
    """A recording, its alignment, and the utterances that are kept of it."""

    item: Item
    aligned: "Aligned"
    utterances: Sequence[SafeUtterance]


def segment(arguments: list[str]) -> None:
    trains = asks_to_train(arguments)
    request = TrainingRequest(_parser(), arguments, every_set=False) if trains else Request(_parser(), arguments)
    options = request.options
    if not SHORTEST_SECONDS <= options.longest <= (limit := LONGEST_UTTERANCE - 2 * MARGIN_SECONDS):
        request.parser.error(f"--longest takes seconds from {SHORTEST_SECONDS:g} to {limit:g}")
    if not 0 <= options.confidence <= 1:
        request.parser.error("--confidence takes a number from 0 to 1")
    if options.tiers and request.has_corpus:
        request.parser.error("--tiers goes with audio files. A corpus takes data.tiers=[NAME]")
    output = OutputFolder(options.output, kind="segments", overwrite=options.overwrite)
    output.check([TABLE, ORIGINS, FAULTS, f"{AUDIO}/*.flac", *(MODEL_FILES if trains else ())])
    outcomes = Outcomes()
    with scratch_folder() as scratch:
        recordings = _segmented(request, scratch, outcomes)
        if not any(recording.utterances for recording in recordings):
            raise TandemError("No utterance is safe to train on. Check the transcripts, or lower --confidence.")
        has_speakers = request.has_corpus or options.speakers or options.one_speaker
        with output.writing() as folder:
            _write_corpus(recordings, has_speakers, folder)
            if trains:
                shutil.copytree(options.model, folder / MODEL_FOLDER)
    if empty := [recording.item.name for recording in recordings if not recording.utterances]:
        log.warning(f"Nothing is kept of {some(empty)}. Check their transcripts.")
    print(_summary(recordings))
    keys = ["data=folder", f"data.root={output.path}"]
    if lexicon_file := options.lexicon or own_lexicon(request):
        keys.append(f"data.lexicon={lexicon_file}")
    print(f"Train on them with: {shlex.join(keys)}")
    outcomes.finish()


def _parser() -> argparse.ArgumentParser:
    parser = make_parser(
        "segment",
        "Cut long recordings, each with one transcript, into a corpus of utterances that are safe to train on.",
        usual_set="train",
        search=["beam"],
    )
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="for the new corpus")
    add("--train", action="store_true", help="in place of a model: train one on these recordings, and keep it in DIR")
    add("--tiers", action="append", default=[], metavar="NAME", help="that transcribe audio files, as in orth@*")
    add("--longest", type=float, default=LONGEST_SECONDS, metavar="SECONDS", help="of an utterance (default: 15)")
    add("--confidence", type=float, default=LEAST_CONFIDENCE, metavar="N", help="that each word needs (default: 0.2)")
    return parser


def _segmented(request: Request, scratch: Path, outcomes: Outcomes) -> list[Segmented]:
    from tandem.recognizer.aligning import RecordingAligner

    items = None
    if isinstance(request, TrainingRequest):
        items = request.items()
        request.train(scratch / MODEL_FOLDER)
    options = request.options
    recognizer, lexicon = load_to_align(request)
    if items is None:
        with of_any_length():
            items = transcribed_items(request, recognizer, lexicon, scratch, outcomes)
    transcripts = [item.words or [] for item in items]
    pronounce = request.language.pronounce
    aligner = RecordingAligner(recognizer, transcripts, lexicon, pronounce=pronounce, search=request.search)
    found = outcomes.of(items, lambda audio, group: aligner(audio, [item.words or [] for item in group]))
    aligned = [(item, result) for item, result in found if result]
    report_words(aligner, aligned)
    recordings = []
    for item, result in aligned:
        utterances = safe_utterances(result.words, result.faults, result.seconds, options.longest, options.confidence)
        recordings.append(Segmented(item, result, utterances))
    return recordings


def _write_corpus(recordings: Sequence[Segmented], has_speakers: bool, folder: Path) -> None:
    """Without ``has_speakers``, each recording is a speaker unless its transcript names them."""
    import soundfile

    (folder / AUDIO).mkdir()
    (folder / ORIGINS).parent.mkdir()
    rows = [["audio", "id", "speaker", "text"]]
    origins = []
    for item, _, utterances in recordings:
        speaker = item.speaker if has_speakers else item.tier or item.place.recording
        for utterance, (samples, rate) in zip(utterances, _samples_of(item, utterances)):
            name = f"{item.id}-{round(1000 * utterance.start):08}"
            audio = f"{AUDIO}/{file_name(name)}.flac"
            soundfile.write(folder / audio, samples / max(abs(samples).max(initial=0), 1), rate, "PCM_16")
            rows.append([audio, name, speaker, " ".join(word.text for word in utterance.words)])
            start, end = (item.place.start + time for time in (utterance.start, utterance.end))
            origins.append(f"{name} {item.place.recording} {start:.3f} {end:.3f}\n")
    with open(folder / TABLE, "w", encoding="utf-8", newline="") as table:
        csv.writer(table).writerows(rows)
    (folder / ORIGINS).write_bytes("".join(origins).encode())
    write_faults([(item, aligned) for item, aligned, _ in recordings], folder / FAULTS)


def _samples_of(item: Item, utterances: Sequence[SafeUtterance]) -> Iterator[tuple["np.ndarray", int]]:
    """Each utterance's samples ``[N]`` and their rate. The recording is read once, a block at a time."""
    import numpy as np

    from tandem.audio.channels import mono
    from tandem.recognizer.audio_input import audio_blocks

    blocks = audio_blocks(item.audio())
    block, rate = next(blocks)
    held = mono(block, item.name)
    held_from = 0
    for utterance in utterances:
        first, end = (round(time * rate) for time in (utterance.start, utterance.end))
        while held_from + len(held) < end and (following := next(blocks, None)):
            passed = min(max(first - held_from, 0), len(held))
            held = np.concatenate([held[passed:], mono(following[0], item.name)])
            held_from += passed
        yield held[max(first - held_from, 0) : end - held_from], rate


def _summary(recordings: Sequence[Segmented]) -> str:
    utterances = [utterance for recording in recordings for utterance in recording.utterances]
    alignments = [recording.aligned for recording in recordings]
    kept_minutes = sum(utterance.end - utterance.start for utterance in utterances) / 60
    minutes = sum(aligned.seconds for aligned in alignments) / 60
    kept = sum(len(utterance.words) for utterance in utterances)
    found = sum(len(aligned.words) for aligned in alignments)
    unspoken = sum(len(fault.words) for aligned in alignments for fault in aligned.faults)
    untranscribed = sum(aligned.untranscribed_seconds for aligned in alignments)
    return (
        f"Kept {len(utterances):,} utterances: {kept_minutes:.1f} of {minutes:.1f} minutes, and {kept:,} of "
        f"{found + unspoken:,} words ({kept / (found + unspoken):.0%}).\n"
        f"Left out {unspoken:,} words that were not spoken, {found - kept:,} in doubtful or very short phrases, and "
        f"{untranscribed:.0f} s of untranscribed speech."
    )
