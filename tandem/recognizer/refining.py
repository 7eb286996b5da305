"""The second pass over a stream of alignments, whichever model and search found them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from tandem.boundaries.second_pass import Draft, second_pass
from tandem.recognizer.aligning import Aligned

GROUP_SECONDS = 600  # of audio whose phones are modelled together; up to twice as many at the end

Key = TypeVar("Key")
Result = TypeVar("Result")


def refined(results: Iterable[tuple[Key, Result]], speaker_of: Callable[[Key], str]) -> Iterator[tuple[Key, Result]]:
    """Give alignments their exact boundaries, in order, and a group at a time so that memory stays bounded.

    Args:
        results: Pairs of anything and a result. An ``Aligned`` that has its ``cepstra`` gets new times, and loses
            the cepstra. Any other result, such as an error, comes back as it is.
        speaker_of: Takes the first of a pair, and names its speaker.
    """
    full: list[tuple[Key, Result]] = []
    filling: list[tuple[Key, Result]] = []
    seconds = 0.0
    for key, result in results:
        filling.append((key, result))
        seconds += result.seconds if isinstance(result, Aligned) else 0.0
        if seconds >= GROUP_SECONDS:
            yield from _refined_together(full, speaker_of)
            full, filling, seconds = filling, [], 0.0
    yield from _refined_together(full + filling, speaker_of)


def _refined_together(group: Sequence[tuple[Key, Any]], speaker_of: Callable[[Key], str]) -> list[tuple[Key, Any]]:
    drafts = {
        index: Draft(result.phones, result.cepstra, speaker_of(key))
        for index, (key, result) in enumerate(group)
        if isinstance(result, Aligned) and result.cepstra is not None
    }
    results = list(group)
    for index, retime in zip(drafts, second_pass(list(drafts.values()))):
        key, result = group[index]
        results[index] = key, result._replace(words=retime(result.words), phones=retime(result.phones), cepstra=None)
    return results
