"""The tiers of words and of phones in an aligner's TextGrid."""

import re
from pathlib import Path

from tandem.audio.timed import Timed
from tandem.formats.text import normalised
from tandem.transcripts.textgrid import read_grid

TIER_NAME = re.compile(r"(?is)(?P<speaker>.*?)[\s_:-]*(?P<added>tandem\d* )?(?P<kind>phone|word)s?")


def read_aligned_tiers(path: Path, encoding: str | None, prefer_added: bool) -> dict[tuple[str, str], list[Timed]]:
    """By kind and speaker. Where ``tandem align`` added tiers beside the user's, ``prefer_added`` takes its last."""
    tiers: dict[tuple[str, str], list[Timed]] = {}
    for tier in read_grid(path, encoding).tiers:
        if tier.has_intervals and (name := TIER_NAME.fullmatch(tier.name.strip())):
            key = f"{name['kind'].lower()}s", name["speaker"]
            if key not in tiers or (prefer_added and name["added"]):
                intervals = sorted(tier.intervals, key=lambda interval: interval.start)
                tiers[key] = [Timed(normalised(one.text), one.start, one.end or 0.0) for one in intervals]
    return tiers
