"""Measure how a long recording aligns with a transcript that has faults.

    python scripts/long_alignment.py MODEL LIBRISPEECH/test LIBRISPEECH/train-clean-5

All utterances of the first folder are joined into one recording. It is aligned with its clean transcript, and then with
one that lacks a tenth of the sentences and has a twentieth added from the second folder. The script prints how far the
words move, how many of the faults are reported, and what is reported where there is no fault.
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from tandem import Recognizer, TandemError
from tandem.audio.timed import Timed
from tandem.audio.waveform import read_waveform
from tandem.recognizer.aligning import Aligned, RecordingAligner
from tandem.recognizer.faults import UNSPOKEN, UNTRANSCRIBED, Fault
from tandem.reports.tables import Table

RATE = 16000
MISSING_SHARE = 0.1
ADDED_SHARE = 0.05
TOLERANCE_SECONDS = 0.1
DIGITS = "1984"
DIGITS_EVERY = 15  # words

Rows = dict[str, object]
"""The figures that are printed, by their names."""


class Sentence(NamedTuple):
    words: list[str]
    start: float
    end: float


class Faulty(NamedTuple):
    """A transcript with faults."""

    words: list[str]
    origins: list[int | None]
    """Each word's index in the clean transcript, or None if it was added."""
    missing: list[Sentence]
    added: list[range]
    """The indices of each added sentence's words."""


def transcripts(folder: Path) -> dict[Path, list[str]]:
    """The words of each audio file."""
    lines = (line.split() for path in sorted(folder.rglob("*.trans.txt")) for line in path.read_text().splitlines())
    audio = {path.stem: path for path in folder.rglob("*") if path.suffix in (".flac", ".opus")}
    return {audio[name]: words for name, *words in lines}


def join(utterances: dict[Path, list[str]], path: Path, minutes: float) -> list[Sentence]:
    """Write the first ``minutes`` of the ``utterances`` to ``path``."""
    sentences = []
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as recording:
        for audio, words in utterances.items():
            start = recording.frames / RATE
            if start < 60 * minutes:
                recording.write(read_waveform(audio, RATE).numpy().clip(-1, 1))
                sentences.append(Sentence(words, start, recording.frames / RATE))
    return sentences


def with_faults(sentences: Sequence[Sentence], others: Sequence[list[str]], seed: int) -> Faulty:
    random = np.random.default_rng(seed)
    missing = random.choice(len(sentences), round(MISSING_SHARE * len(sentences)), replace=False)
    added_before = random.choice(len(sentences), round(ADDED_SHARE * len(sentences)), replace=False)
    faulty = Faulty([], [], [sentences[index] for index in missing], [])
    first = 0
    for index, sentence in enumerate(sentences):
        if index in added_before:
            other = others[random.integers(len(others))]
            faulty.added.append(range(len(faulty.words), len(faulty.words) + len(other)))
            faulty.words.extend(other)
            faulty.origins.extend([None] * len(other))
        if index not in missing:
            faulty.words.extend(sentence.words)
            faulty.origins.extend(range(first, first + len(sentence.words)))
        first += len(sentence.words)
    return faulty


def left_out(faults: Sequence[Fault]) -> set[int]:
    return {fault.position + index for fault in faults for index in range(len(fault.words))}


def by_position(aligned: Aligned) -> dict[int, Timed]:
    """The words that were found, by their index in the transcript."""
    unspoken = left_out(aligned.faults)
    positions = (position for position in range(len(aligned.words) + len(unspoken)) if position not in unspoken)
    return dict(zip(positions, aligned.words))


def is_near(word: Timed | None, right: Timed | None) -> bool:
    if word is None or right is None:
        return False
    return max(abs(word.start - right.start), abs(word.end - right.end)) <= TOLERANCE_SECONDS


def overlap(fault: Fault, sentence: Sentence) -> float:
    return max(min(fault.end, sentence.end) - max(fault.start, sentence.start), 0.0)


def clean_rows(clean: Aligned) -> Rows:
    return {
        "Faults reported with the clean transcript": len(clean.faults),
        "Words that it loses": f"{len(left_out(clean.faults))} of {len(clean.words) + len(left_out(clean.faults)):,}",
    }


def faulty_rows(faulty: Faulty, aligned: Aligned, clean: Aligned) -> Rows:
    """A fault counts as reported if half of its seconds or words are."""
    reference = by_position(clean)
    found = by_position(aligned)
    pairs = [(found.get(index), reference.get(at)) for index, at in enumerate(faulty.origins) if at is not None]
    near = sum(is_near(*pair) for pair in pairs)
    passed_over = [fault for fault in aligned.faults if fault.kind == UNTRANSCRIBED]
    unspoken = left_out(aligned.faults)
    missing = sum(
        2 * sum(overlap(fault, one) for fault in passed_over) >= one.end - one.start for one in faulty.missing
    )
    added = sum(2 * len(unspoken.intersection(words)) >= len(words) for words in faulty.added)
    false = sum(not any(overlap(fault, one) for one in faulty.missing) for fault in passed_over)
    false += sum(
        all(faulty.origins[position] is not None for position in left_out([fault]))
        for fault in aligned.faults
        if fault.kind == UNSPOKEN
    )
    return {
        "Spoken, written words within 0.1 s": f"{near:,} of {len(pairs):,} ({near / len(pairs):.2%})",
        "Missing sentences reported": f"{missing} of {len(faulty.missing)}",
        "Added sentences reported": f"{added} of {len(faulty.added)}",
        "Other faults reported with the faulty transcript": false,
    }


def digit_rows(words: Sequence[str], aligned: Aligned, clean: Aligned) -> Rows:
    reference = by_position(clean)
    found = by_position(aligned)
    neighbours = [index + side for index, word in enumerate(words) if word == DIGITS for side in (-1, 1)]
    near = sum(is_near(found.get(index), reference.get(index)) for index in neighbours)
    return {"Words beside digits within 0.1 s": f"{near} of {len(neighbours)}"}


def timed_alignment(recognizer: Recognizer, path: Path, words: list[str]) -> tuple[Aligned, float]:
    """The alignment, and the CPU seconds that it takes."""
    before = time.process_time()
    (aligned,) = recognizer.align([path], [words])
    if isinstance(aligned, TandemError):
        raise aligned
    return aligned, time.process_time() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("speech", type=Path, help="a set of LibriSpeech, which is joined")
    parser.add_argument("others", type=Path, help="another set, whose sentences are added")
    parser.add_argument("--minutes", type=float, default=np.inf, help="join only so much")
    parser.add_argument("--digits", action="store_true", help="also align with digits in place of some words")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    recognizer = Recognizer.load(options.model)
    utterances = transcripts(options.speech)
    others = list(transcripts(options.others).values())
    # Words are counted as the aligner divides them.
    divide = RecordingAligner(recognizer, []).spoken_words
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "joined.wav")
        sentences = join({audio: divide(words) for audio, words in utterances.items()}, path, options.minutes)
        words = [word for sentence in sentences for word in sentence.words]
        clean, clean_seconds = timed_alignment(recognizer, path, words)
        faulty = with_faults(sentences, list(map(divide, others)), options.seed)
        aligned, faulty_seconds = timed_alignment(recognizer, path, faulty.words)
        rows = {"Minutes": f"{clean.seconds / 60:.1f}", **faulty_rows(faulty, aligned, clean), **clean_rows(clean)}
        if options.digits:
            for index in range(1, len(words) - 1, DIGITS_EVERY):
                words[index] = DIGITS
            rows |= digit_rows(words, timed_alignment(recognizer, path, words)[0], clean)
    unit = 1 if sys.platform == "darwin" else 1024
    rows["CPU seconds with each transcript, clean and faulty"] = f"{clean_seconds:.0f}, {faulty_seconds:.0f}"
    rows["Peak memory, GB"] = f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.1f}"
    print(Table(["Measure", "Result"], [list(row) for row in rows.items()]).markdown())


if __name__ == "__main__":
    main()
