"""Write some chapters of LibriSpeech as corpora of long recordings, and as one of their true utterances.

    python scripts/joined_chapters.py LIBRISPEECH OUT

OUT/true has the utterances as LibriSpeech cuts them. OUT/whole has each chapter as one recording with one transcript.
OUT/faulty has the same recordings, with transcripts that lack a tenth of the sentences and have a twentieth added.
"""

import argparse
import math
from pathlib import Path

from long_alignment import join, transcripts, with_faults

# Half an hour: the five shortest chapters of over four minutes, each by another speaker.
CHAPTERS = ("1088/134318", "32/21631", "669/129074", "7312/92432", "4640/19188")


def write_utterances(utterances: dict[Path, list[str]], root: Path) -> None:
    """Each as a link to its audio and a transcript, in its speaker's folder."""
    for audio, words in utterances.items():
        link = root / audio.parent.parent.name / audio.name
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(audio.resolve())
        link.with_suffix(".txt").write_text(" ".join(words))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("librispeech", type=Path)
    parser.add_argument("out", type=Path)
    options = parser.parse_args()
    training = options.librispeech / "train-clean-5"
    others = list(transcripts(training / "19").values())
    for seed, chapter in enumerate(CHAPTERS):
        utterances = transcripts(training / chapter)
        write_utterances(utterances, options.out / "true")
        whole, faulty = (options.out / name / f"{chapter}.wav" for name in ("whole", "faulty"))
        for path in (whole, faulty):
            path.parent.mkdir(parents=True, exist_ok=True)
        sentences = join(utterances, whole, math.inf)
        faulty.write_bytes(whole.read_bytes())
        whole.with_suffix(".txt").write_text("\n".join(" ".join(sentence.words) for sentence in sentences))
        faulty.with_suffix(".txt").write_text(" ".join(with_faults(sentences, others, seed).words))


if __name__ == "__main__":
    main()
