"""Joining corpora, with their utterances, recordings and speakers kept apart."""

from collections import Counter
from collections.abc import Iterable

from lhotse import SupervisionSegment
from lhotse.cut import Cut, MixedCut
from lhotse.utils import fastcopy

from tandem.corpora.cuts import describe


def in_pool(cut: Cut, corpus: str) -> Cut:
    """``cut`` with ``CORPUS-`` before its id, its speaker and its recordings, and the corpus among its conditions."""
    utterance = describe(cut)
    labels = {"condition": {"corpus": corpus, **utterance.condition}, "origin": f"{corpus}-{utterance.origin}"}

    def renamed(supervision: SupervisionSegment) -> SupervisionSegment:
        return fastcopy(
            supervision,
            id=f"{corpus}-{supervision.id}",
            recording_id=f"{corpus}-{supervision.recording_id}",
            speaker=f"{corpus}-{utterance.speaker}",
            custom={**(supervision.custom or {}), **labels},
        )

    return _with_recordings_of(corpus, cut.map_supervisions(renamed)).with_id(f"{corpus}-{cut.id}")


def _with_recordings_of(corpus: str, cut: Cut) -> Cut:
    if isinstance(cut, MixedCut):
        tracks = [fastcopy(track, cut=_with_recordings_of(corpus, track.cut)) for track in cut.tracks]
        return fastcopy(cut, tracks=tracks)
    if getattr(cut, "recording", None) is None:  # padding
        return cut
    return fastcopy(cut, recording=fastcopy(cut.recording, id=f"{corpus}-{cut.recording.id}"))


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
