"""Time this tree beside another version of Tandem and beside its peers, and print each side's WER with its times.

    python scripts/benchmark.py run --against 0f0d51c --kaldi build/peers/kaldi \\
        data=librispeech data.root=DIR system=lda_stc

goes from audio and an empty store to scored dev and test sets, on all cores.

    python scripts/benchmark.py transcribe --model MODEL --against 0f0d51c --against-model ITS_MODEL \\
        --faster-whisper build/peers/faster-whisper data=librispeech data.root=DIR

transcribes one short file of the corpus's test set, and five minutes of it as one recording, on one thread.

scripts/make_peer_envs.sh makes the peers' folders. docs/speed.md has the method and the figures.
"""

import argparse
import sys
from pathlib import Path

from transcribing import compare_transcribing
from whole_runs import compare_runs


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("overrides", nargs="+", metavar="KEY=VALUE", help="the corpus and, for run, the system")
    shared.add_argument("--against", metavar="COMMIT_OR_FOLDER", help="another version of Tandem")
    tasks = parser.add_subparsers(dest="task", required=True)

    add = tasks.add_parser("run", parents=[shared]).add_argument
    add("--repeats", type=int, default=2, help="the quickest counts; a first run also compiles kernels (default: 2)")
    add("--keep", type=Path, metavar="DIR", help="keep the last runs and stores in DIR/ours and DIR/against")
    add("--kaldi", type=Path, metavar="DIR", help="an environment with Kaldi's programs, which run once")
    add("--kaldi-only", action="store_true", help="leave Tandem out")
    add("--kaldi-option", action="append", default=[], metavar="NAME=N", help="a field of kaldi_recipe.Sizes")

    add = tasks.add_parser("transcribe", parents=[shared]).add_argument
    add("--repeats", type=int, default=3, help="the quickest counts (default: 3)")
    add("--model", type=Path, required=True, help="the model/ folder that this tree uses")
    add("--against-model", type=Path, metavar="MODEL", help="the one that the other version uses (default: the same)")
    add("--faster-whisper", type=Path, metavar="DIR", help="an environment with faster-whisper and its model")
    add("--language", default="en", help="what faster-whisper is told (default: en)")
    add("--minutes", type=float, default=5.0, help="the length of the long recording (default: 5)")

    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    if options.task == "run" and options.kaldi_only and not options.kaldi:
        parser.error("--kaldi-only needs --kaldi")
    if not sys.platform.startswith("linux"):
        parser.error("memory is measured as Linux reports it")
    compare = compare_runs if options.task == "run" else compare_transcribing
    compare(options)


if __name__ == "__main__":
    main()
