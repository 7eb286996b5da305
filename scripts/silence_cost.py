"""What added silence costs a model, with speech detection and without. Each file is transcribed alone.

python scripts/silence_cost.py MODEL data=librispeech data.root=DIR --set test --limit 60
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tandem import Recognizer
from tandem.config.compose import compose_job
from tandem.corpora.cuts import describe, load_cut, seed_for
from tandem.evaluation.wer import Errors, count_errors
from tandem.pipeline.corpus_sets import choose_sets

QUIET_SECONDS = 0.2

Padding = Callable[[np.ndarray, int], np.ndarray]
"""Takes a file's samples and their rate, and gives samples."""


def quietest(samples: np.ndarray, rate: int) -> slice:
    width = int(QUIET_SECONDS * rate)
    energy = np.cumsum(np.square(samples, dtype=np.float64))
    start = int(np.argmin(energy[width:] - energy[:-width]))
    return slice(start, start + width)


def zeros(seconds: float) -> Padding:
    return lambda samples, rate: np.zeros(int(seconds * rate))


def hiss(seconds: float, decibels: float) -> Padding:
    return lambda samples, rate: np.random.default_rng(0).normal(0, 10 ** (decibels / 20), int(seconds * rate))


def room_tone(seconds: float) -> Padding:
    def repeated(samples: np.ndarray, rate: int) -> np.ndarray:
        tone = samples[quietest(samples, rate)]
        return np.resize(np.append(tone, tone[::-1]), int(seconds * rate))

    return repeated


def around(silence: Padding) -> Padding:
    return lambda samples, rate: np.concatenate([silence(samples, rate), samples, silence(samples, rate)])


def inside(silence: Padding) -> Padding:
    """At the quietest moment of the middle half."""

    def inserted(samples: np.ndarray, rate: int) -> np.ndarray:
        quarter = len(samples) // 4
        pause = quietest(samples[quarter:-quarter], rate)
        return np.insert(samples, quarter + (pause.start + pause.stop) // 2, silence(samples, rate))

    return inserted


CONDITIONS: dict[str, Padding] = {
    "Nothing": lambda samples, rate: samples,
    "5 s of zeros on each side": around(zeros(5)),
    "3 s of zeros inside": inside(zeros(3)),
    "5 s of room tone on each side": around(room_tone(5)),
    "0.5 s of hiss at -80 dB on each side": around(hiss(0.5, -80)),
    "1 s of hiss at -80 dB on each side": around(hiss(1, -80)),
    "5 s of hiss at -60 dB on each side": around(hiss(5, -60)),
    "3 s of hiss at -70 dB inside": inside(hiss(3, -70)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("overrides", nargs="+")
    parser.add_argument("--set", default="dev")
    parser.add_argument("--limit", type=int, help="a fixed random choice of so many utterances")
    parser.add_argument("--no-baseline", action="store_true", help="leave out the figures without detection")
    options = parser.parse_intermixed_args()
    detecting = Recognizer.load(options.model, cut_silence=True)
    baseline = Recognizer.load(options.model, cut_silence=False)
    rate = detecting.timing.sample_rate
    with tempfile.TemporaryDirectory() as scratch:
        (cuts,) = choose_sets(compose_job(*options.overrides).data, [options.set], "test", Path(scratch)).values()
        cuts = sorted(cuts, key=lambda cut: seed_for(cut.id))[: options.limit]
        files = [(load_cut(cut, rate).numpy(), describe(cut).words) for cut in cuts]

    def error_rate(recognizer: Recognizer, padding: Padding) -> float:
        heard = (recognizer.transcribe((padding(samples, rate), rate)).split() for samples, _ in files)
        return sum(map(count_errors, (words for _, words in files), heard), Errors()).wer

    print(f"{len(files)} files, {sum(len(words) for _, words in files)} words")
    for name, padding in CONDITIONS.items():
        line = f"{name}: {error_rate(detecting, padding):.1f}"
        if not options.no_baseline:
            line += f", and {error_rate(baseline, padding):.1f} without detection"
        print(line, flush=True)


if __name__ == "__main__":
    main()
