"""Timing the transcription of a short file and of a long recording, for ``benchmark.py transcribe``."""

import re
import sys
import tempfile
import wave
from pathlib import Path
from typing import NamedTuple

from measuring import (
    ONE_THREAD,
    ROOT,
    SCRIPTS,
    TANDEM,
    THIS_TREE,
    cost_of,
    export_corpus,
    print_header,
    print_row,
    read_table,
    source_of,
    word_error_rate,
)

SHORT_SECONDS = 6.0  # the short file is the utterance nearest to this
PUNCTUATION = re.compile(r"[.,;:!?\"“”¿¡()\u2014\u2013-]")  # which Whisper writes, and the references lack


class Transcriber(NamedTuple):
    """A ``command`` that takes an audio file last, and prints its words after any tab."""

    command: list
    variables: dict

    def __call__(self, audio):
        """The cost of transcribing ``audio`` on one thread, and its text."""
        with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
            cost = cost_of([*self.command, audio], self.variables | ONE_THREAD, output)
            output.seek(0)
            return cost, output.read().rpartition("\t")[2]


class Recording(NamedTuple):
    path: Path
    seconds: float
    text: str


def joined(path, utterances):
    """Write the ``utterances`` end to end into a WAV file."""
    with wave.open(str(path), "wb") as target:
        for number, utterance in enumerate(utterances):
            with wave.open(str(utterance.path)) as source:
                if number == 0:
                    target.setparams(source.getparams())
                target.writeframes(source.readframes(source.getnframes()))
    return Recording(path, sum(each.seconds for each in utterances), " ".join(each.text for each in utterances))


def recordings_of(overrides, minutes, folder):
    """The short file and the long recording, from the first ``minutes`` of the test set."""
    export_corpus(overrides, folder, f"--test-minutes={minutes}")
    texts, paths, seconds = (read_table(folder / "test" / name) for name in ("text", "wav.scp", "utt2dur"))
    utterances = [Recording(Path(paths[name]), float(seconds[name]), text) for name, text in texts.items()]
    short = min(utterances, key=lambda utterance: abs(utterance.seconds - SHORT_SECONDS))
    return short, joined(folder / "long.wav", utterances)


def transcribers_of(options):
    transcribers = {}
    if folder := options.faster_whisper:
        if not (folder / "model/model.bin").exists():
            sys.exit(f"{folder} lacks faster-whisper's model. scripts/make_peer_envs.sh converts it.")
        command = [folder / "bin/python", SCRIPTS / "with_faster_whisper.py", folder / "model", options.language]
        transcribers["faster-whisper"] = Transcriber(command, {})
    if options.against:
        command = [*TANDEM, "transcribe", options.against_model or options.model]
        transcribers[options.against] = Transcriber(command, {"PYTHONPATH": str(source_of(options.against))})
    transcribers[THIS_TREE] = Transcriber([*TANDEM, "transcribe", options.model], {"PYTHONPATH": str(ROOT)})
    return transcribers


def compare_transcribing(options):
    """Each side takes the short file once untimed, which compiles and caches what it needs. Then they take turns."""
    transcribers = transcribers_of(options)
    with tempfile.TemporaryDirectory() as scratch:
        recordings = recordings_of(options.overrides, options.minutes, Path(scratch))
        for transcribe in transcribers.values():
            transcribe(recordings[0].path)
        print_header(transcribers)
        for recording in recordings:
            rounds = [[each(recording.path) for each in transcribers.values()] for _ in range(options.repeats)]
            costs, texts = zip(*(min(own, key=lambda result: result[0].cpu_seconds) for own in zip(*rounds)))
            print_costs(recording, costs, texts)


def print_costs(recording, costs, texts):
    """The rows of one recording. This tree's column is the last."""
    title = f"{recording.seconds:.0f} s of speech"
    wers = [word_error_rate({"": recording.text}, {"": PUNCTUATION.sub(" ", text)}) for text in texts]
    print_row(f"{title}: CPU seconds", [cost.cpu_seconds for cost in costs], 2)
    print_row("Times this tree's", [cost.cpu_seconds / costs[-1].cpu_seconds for cost in costs], 2)
    print_row("Peak memory, GB", [cost.peak_gigabytes for cost in costs], 2)
    print_row("Without mapped files", [cost.own_gigabytes for cost in costs], 2)
    print_row(f"WER % of {len(recording.text.split())} words", wers, 1)
