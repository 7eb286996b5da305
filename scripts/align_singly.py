"""Align each file of a corpus by itself, as a user with one recording would.

    python scripts/align_singly.py MODEL CORPUS OUT [FLAG...]

Each FLAC file under CORPUS gets its own `tandem align`, with any further flags, into a folder under OUT.
"""

import sys
from pathlib import Path

from tandem.cli.align import align

if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    model, corpus, out, *flags = sys.argv[1:]
    for audio in sorted(Path(corpus).rglob("*.flac")):
        align([model, str(audio), *flags, "-o", str(Path(out, audio.stem))])
