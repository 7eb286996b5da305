"""Joining corpora, with their utterances, recordings and speakers kept apart."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from lhotse.cut import Cut, MixedCut, PaddingCut
from lhotse.utils import fastcopy

from tandem.corpora.cuts import describe


def in_pool(cut: Cut, corpus: str) -> Cut:
    """``cut`` with ``CORPUS-`` before its id, its speaker and its recordings, and the corpus among its conditions."""
    utterance = describe(cut)
    custom = {"condition": {"corpus": corpus, **utterance.condition}, "origin": f"{corpus}-{utterance.origin}"}
    renamed = relabelled(cut, id=f"{corpus}-{cut.id}", speaker=f"{corpus}-{utterance.speaker}", custom=custom)
    return with_recordings_of(corpus, renamed)


def relabelled(cut: Cut, custom: dict[str, Any], **fields: str) -> Cut:
    """A copy of the utterance ``cut`` whose supervision has these ``fields``, and ``custom`` added to its own."""
    (supervision,) = cut.supervisions
    custom = {**(supervision.custom or {}), **custom}

    def with_fields(part: Any) -> Any:
        return fastcopy(part, supervisions=[fastcopy(one, custom=custom, **fields) for one in part.supervisions])

    return _with_each_track(cut, with_fields).with_id(fields.get("id", cut.id))


def with_recordings_of(corpus: str, cut: Cut) -> Cut:
    """A copy of ``cut`` with ``CORPUS-`` before the id of each recording."""

    def renamed(part: Any) -> Any:
        name = f"{corpus}-{part.recording.id}"
        supervisions = [fastcopy(supervision, recording_id=name) for supervision in part.supervisions]
        return fastcopy(part, recording=fastcopy(part.recording, id=name), supervisions=supervisions)

    return _with_each_track(cut, renamed)


def _with_each_track(cut: Cut, change: Callable[[Any], Any]) -> Cut:
    """Lhotse's ``map_supervisions`` would change the tracks of a mixture in place."""
    if isinstance(cut, MixedCut):
        return fastcopy(cut, tracks=[fastcopy(track, cut=_with_each_track(track.cut, change)) for track in cut.tracks])
    return cut if isinstance(cut, PaddingCut) else change(cut)


def merged_entries(lexicons: Iterable[dict[str, list[list[str]]]]) -> dict[str, list[list[str]]]:
    """One lexicon with the variants of all.

    A word that an earlier lexicon has in another letter case takes that form, so that it is one word of the language
    model. Words that one lexicon lists apart, such as ``US`` and ``us``, stay apart.
    """
    merged: dict[str, list[list[str]]] = {}
    for entries in lexicons:
        earlier_forms = {word.casefold(): word for word in sorted(merged)}
        forms_here = Counter(word.casefold() for word in entries)
        for word, variants in entries.items():
            keeps_its_case = word in merged or forms_here[word.casefold()] > 1
            form = word if keeps_its_case else earlier_forms.get(word.casefold(), word)
            known = merged.setdefault(form, [])
            known += [variant for variant in variants if variant not in known]
    return merged
