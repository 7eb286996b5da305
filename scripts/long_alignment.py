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

RATE = 16000
MISSING_SHARE = 0.1
ADDED_SHARE = 0.05
TOLERANCE_SECONDS = 0.1
DIGITS = "1984"
DIGITS_EVERY = 15  # words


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


def report_clean(sentences: Sequence[Sentence], clean: Aligned) -> None:
    found = by_position(clean)
    homes = [sentence for sentence in sentences for _ in sentence.words]
    at_home = sum(
        homes[index].start <= (word.start + word.end) / 2 <= homes[index].end for index, word in found.items()
    )
    print(f"Clean transcript: {at_home} of {len(homes)} words lie in their own utterance")
    print(
        f"  {len(clean.faults)} faults reported: {len(left_out(clean.faults))} words left out, "
        f"{clean.untranscribed_seconds:.1f} s passed over"
    )


def report_faulty(faulty: Faulty, aligned: Aligned, clean: Aligned) -> None:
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
    placed = sum(faulty.origins[index] is None for index in found)
    print(f"Faulty transcript: {near} of {len(pairs)} spoken, written words within 0.1 s ({near / len(pairs):.2%})")
    print(f"  {missing} of {len(faulty.missing)} missing sentences reported")
    print(f"  {added} of {len(faulty.added)} added sentences reported, and {placed} of their words placed")
    print(f"  {false} other faults reported")


def report_digits(words: Sequence[str], aligned: Aligned, clean: Aligned) -> None:
    reference = by_position(clean)
    found = by_position(aligned)
    neighbours = [index + side for index, word in enumerate(words) if word == DIGITS for side in (-1, 1)]
    near = sum(is_near(found.get(index), reference.get(index)) for index in neighbours)
    print(f"Digits: {near} of the {len(neighbours)} words beside them within 0.1 s; {len(aligned.faults)} faults")


def timed_alignment(recognizer: Recognizer, path: Path, words: list[str]) -> Aligned:
    before = time.process_time()
    (aligned,) = recognizer.align([path], [words])
    if isinstance(aligned, TandemError):
        raise aligned
    print(f"Aligned {aligned.seconds / 60:.1f} minutes in {time.process_time() - before:.0f} CPU seconds", flush=True)
    return aligned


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
        clean = timed_alignment(recognizer, path, words)
        report_clean(sentences, clean)
        faulty = with_faults(sentences, list(map(divide, others)), options.seed)
        report_faulty(faulty, timed_alignment(recognizer, path, faulty.words), clean)
        if options.digits:
            for index in range(1, len(words) - 1, DIGITS_EVERY):
                words[index] = DIGITS
            report_digits(words, timed_alignment(recognizer, path, words), clean)
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
