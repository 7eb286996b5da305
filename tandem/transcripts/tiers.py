"""Telling the tiers that transcribe speech from translations, glosses and notes, by their names and their structure."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import combinations, pairwise
from pathlib import Path
from typing import NamedTuple

from tandem.errors import TandemError, some, warn
from tandem.transcripts.segments import Segment

# What a tier holds, by a word of its name.
CONTENTS = {
    "other": r"phones?|phonemes?|phn|phon|syllables?|mau|tones?|notes?|comments?|translations?|gloss(?:es)?|noises?"
    r"|events?|scores?|pos|morph(?:eme)?s?|lemmas?|gestures?|traducci[oó]n|traduction|tradução|übersetzung|перевод",
    "ids": r"ids?|refs?|references?|segnum",
    "words": r"words?|wrd|ort-mau",
    "utterances": r"utt(?:erance)?s?|sentences?|phrases?|te?xt|transcripts?|transcriptions?|ort(?:h|ho|hography)?"
    r"|speech|segments?|default",
}
# Toolbox's markers and the like. In capitals they could be a speaker's initials, unless a speaker is named too.
MARKERS = {
    "other": r"ft[a-z]?|f[enr]|lit|g[elnr]|gls|mb|ps|nt|cmt|ph|tl|trl",
    "words": r"wd|tok",
    "utterances": r"tx|trs|trans",
}
FLEX_NAME = re.compile(r"(?:(.*)_)?([A-Za-z]+)-(txt|gls|segnum|lit|note|title|pos|msa|cf|hn|punct)-[\w-]+")
MAUS_TIERS = ("KAN", "KAS", "MAS", "TRN")  # beside a tier MAU or ORT
ALIGNED_BY_TANDEM = re.compile(r"(?:.* )?(?:tandem\d* (?:words|phones)|faults)")
UNKNOWN = "unknown"
SILENCES = {"", "sil", "sp", "<sil>", "<eps>", "<p:>"}
PAUSE_SECONDS = 0.5  # in a tier of words, this much silence ends an utterance
LONGEST_RUN = 30.0  # seconds of words, after which any boundary does
MOSTLY = 0.8  # of a tier's intervals


class Tier(NamedTuple):
    """A tier of a TextGrid or an ELAN file, with the ``intervals`` that have a label."""

    name: str
    intervals: list[Segment]
    participant: str = ""
    kind: str = ""
    """The name of ELAN's linguistic type."""
    parent: str = ""
    """The tier that this one depends on."""
    is_timed: bool = True
    """False if its annotations have only their parents' times."""
    is_text: bool = True
    """False for a tier of points, or of labels from a controlled vocabulary."""


class Role(NamedTuple):
    """What a ``tier`` holds, which is a key of ``CONTENTS`` or ``UNKNOWN``, and whose speech it is."""

    tier: Tier
    content: str
    speaker: str


def transcribed_segments(path: Path, tiers: Sequence[Tier], wanted: Sequence[str] = ()) -> list[Segment]:
    """The utterances in the tiers that transcribe speech, in order of time.

    Args:
        path: The file, for messages.
        tiers: All that it has.
        wanted: The names of the tiers to read, in which ``*`` stands for any text. Without any, each speaker's one
            tier is found.
    """
    roles = _roles(tiers)
    filled = [role for role in roles if role.tier.intervals]
    chosen = [role for role in filled if _is_wanted(role.tier.name, wanted)] if wanted else _one_for_each_speaker(roles)
    unused = list(dict.fromkeys(role.tier.name for role in filled if role not in chosen))
    if unused and not chosen:
        problem = f"is called {' or '.join(wanted)}" if wanted else "looks like a transcription"
        raise TandemError(f"{path}: no tier with text {problem}. Name one of {some(unused, 20)} in data.tiers.")
    if unused and not wanted:
        taken = some(list(dict.fromkeys(role.tier.name for role in chosen)), 20)
        warn(f"{path}: the tiers {some(unused, 20)} are not used. The speech is read from {taken} (data.tiers).")
    for first, second in combinations([role.tier for role in chosen], 2):
        if have_the_same_times(first, second):
            warn(
                f"{path}: the tiers {first.name} and {second.name} have the same intervals, and both are read as "
                "speech. If one is a translation, name only the other in data.tiers."
            )
    segments = [
        interval._replace(speaker=speaker, tier=tier.name)
        for tier, content, speaker in chosen
        for interval in (_joined(tier.intervals) if content == "words" and tier.is_timed else tier.intervals)
    ]
    return sorted(segments, key=lambda segment: segment.start)


def exported_segments(path: Path, rows: list[Segment], wanted: Sequence[str] = ()) -> list[Segment]:
    """As ``transcribed_segments``, for the ``rows`` of a text file, whose first column may or may not name tiers."""
    intervals: dict[tuple[str, str], list[Segment]] = {}
    for row in rows:
        intervals.setdefault((row.tier, "" if row.speaker == row.tier else row.speaker), []).append(row)
    tiers = [Tier(name, of_tier, participant) for (name, participant), of_tier in intervals.items()]
    if not all(tier.name for tier in tiers):
        return rows
    has_unspoken = any(role.content not in (UNKNOWN, "utterances") for role in _roles(tiers))
    spans = {(row.start, row.end) for row in rows}
    if not (wanted or has_unspoken or len(spans) < MOSTLY * len(rows)):
        return rows
    return sorted(transcribed_segments(path, tiers, wanted), key=lambda segment: segment.line)


def have_the_same_times(first: Tier, second: Tier) -> bool:
    """Whether most intervals of ``second`` are also those of ``first``, or the reverse."""
    spans = [{(interval.start, interval.end) for interval in tier.intervals} for tier in (first, second)]
    return len(spans[0] & spans[1]) >= MOSTLY * min(map(len, spans))


def _is_wanted(name: str, wanted: Sequence[str]) -> bool:
    return any(name == pattern or fnmatchcase(name.lower(), pattern.lower()) for pattern in wanted)


def _one_for_each_speaker(roles: list[Role]) -> list[Role]:
    """A tier that is named as a transcription is preferred, then one of unknown content, then one of words."""
    by_name = {role.tier.name: role for role in roles}
    filled = [role for role in roles if role.tier.intervals]
    filled.sort(key=lambda role: len(list(_ancestors(role, by_name))))
    chosen: dict[str, Role] = {}
    for content in ("utterances", UNKNOWN, "words"):
        for role in (role for role in filled if role.content == content and role.speaker not in chosen):
            ancestors = list(_ancestors(role, by_name))
            if any(above.content == "other" for above in ancestors):
                continue
            if any(_root(other, by_name) is _root(role, by_name) for other in chosen.values() if ancestors):
                continue
            if content == UNKNOWN and _repeats_a_transcription(role, list(chosen.values()), by_name):
                continue
            # A tier of words that names nobody repeats the speakers' tiers.
            if content != "words" or role.speaker or not chosen:
                chosen[role.speaker] = role
    return [role for role in roles if role in chosen.values()]


def _repeats_a_transcription(role: Role, chosen: list[Role], by_name: dict[str, Role]) -> bool:
    """Whether a chosen tier depends on that of ``role``, or is named as a transcription and has its times."""
    return any(
        _root(other, by_name) is role or (other.content == "utterances" and have_the_same_times(other.tier, role.tier))
        for other in chosen
    )


def _ancestors(role: Role, by_name: dict[str, Role]) -> Iterator[Role]:
    """From the parent upwards."""
    for _ in by_name:  # a damaged file may have a circle
        if not role.tier.parent or role.tier.parent not in by_name:
            return
        role = by_name[role.tier.parent]
        yield role


def _root(role: Role, by_name: dict[str, Role]) -> Role:
    return [role, *_ancestors(role, by_name)][-1]


def _roles(tiers: Sequence[Tier]) -> list[Role]:
    names = {tier.name for tier in tiers}
    parents = {tier.parent for tier in tiers if tier.intervals and tier.parent}
    roles = []
    for tier in tiers:
        content, speaker = content_and_speaker(tier.name)
        if content == UNKNOWN and not tier.kind.startswith("default"):
            content = _content_of(tier.kind, has_speaker=True)
        is_of_maus = tier.name in MAUS_TIERS and not names.isdisjoint({"MAU", "ORT", "ORT-MAU"})
        if not tier.is_text or is_of_maus or ALIGNED_BY_TANDEM.fullmatch(tier.name):
            content = "other"
        elif tier.name in parents and _holds_ids(tier):
            content = "ids"
        roles.append(Role(tier, content, tier.participant or speaker))
    by_name = {role.tier.name: role for role in roles}
    # A dependent tier is of its root's speaker, unless it has a participant of its own.
    return [
        role._replace(speaker=role.tier.participant or _root(role, by_name).speaker or _speaker_in_name(role))
        for role in roles
    ]


def _speaker_in_name(role: Role) -> str:
    return "" if role.speaker == role.tier.name else role.speaker


def content_and_speaker(name: str) -> tuple[str, str]:
    """The content and the speaker that a name such as ``ft@A``, ``A_phrase-txt-qaa`` or ``ann - words`` gives."""
    kind, at, speaker = name.rpartition("@")
    if at:
        return _content_of(kind, has_speaker=True), speaker
    if match := FLEX_NAME.fullmatch(name):
        speaker, level, item = match.groups(default="")
        content = {"txt": _content_of(level, has_speaker=True), "segnum": "ids"}.get(item, "other")
        return content, speaker
    for content, pattern in CONTENTS.items():
        if match := re.fullmatch(rf"(?is)(?:(.*?)[\s_:-]+)??(?:{pattern})", name):
            is_initials = content == "ids" and not match[1] and name.isupper()
            return (UNKNOWN, name) if is_initials else (content, match[1] or "")
    content = _content_of(name, has_speaker=False)
    is_one_word = name.isalpha()
    return content if is_one_word or content == "other" else UNKNOWN, "" if is_one_word and content != UNKNOWN else name


def _content_of(kind: str, has_speaker: bool) -> str:
    """By any word of ``kind``, as in ``ft-en`` or ``Translation (English)``."""
    words = re.findall(r"[^\W\d_]+", kind.lower() if has_speaker else kind)
    for content, pattern in CONTENTS.items():
        if any(re.fullmatch(pattern, word.lower()) or re.fullmatch(MARKERS.get(content, ""), word) for word in words):
            return content
    return UNKNOWN


def _holds_ids(tier: Tier) -> bool:
    """Whether most labels are one word with a digit, such as ``story.012``."""
    ids = sum(bool(re.fullmatch(r"\S*\d\S*", interval.text)) for interval in tier.intervals)
    return ids >= MOSTLY * len(tier.intervals)


def _joined(words: list[Segment]) -> list[Segment]:
    """Words as utterances, each with a share of the pauses around it."""
    utterances: list[Segment] = []
    for word in (word for word in words if word.text.lower() not in SILENCES):
        last = utterances[-1] if utterances else None
        if last and word.start - (last.end or 0) < PAUSE_SECONDS and word.start - last.start < LONGEST_RUN:
            utterances[-1] = last._replace(text=f"{last.text} {word.text}", end=word.end)
        else:
            utterances.append(word)
    margins = [min(after.start - (before.end or 0), PAUSE_SECONDS) / 2 for before, after in pairwise(utterances)]
    return [
        utterance._replace(start=utterance.start - before, end=(utterance.end or 0) + after)
        for utterance, before, after in zip(utterances, [0.0, *margins], [*margins, 0.0])
    ]
