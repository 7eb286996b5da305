"""Another aligner's phones as labels of one of our HMMs."""

from collections.abc import Collection, Sequence

import numpy as np

from tandem.hmm.conversion import labels_of_phones
from tandem.hmm.hmm import Hmm
from tandem.hmm.tree import CONTEXT_COLUMNS, PHONE, POSITION
from tandem.lexicon.dictionary import STRESSED
from tandem.lexicon.lexicon import GARBAGE, SILENCE, UNKNOWN, WORD_END, Lexicon


def phone_number(name: str, lexicon: Lexicon, silence: Collection[str], garbage: Collection[str]) -> int | None:
    """Our number for the aligner's phone ``name``, or None if there is none.

    Args:
        name: It may have a stress digit that the lexicon lacks.
        lexicon: Gives our phones.
        silence: The aligner's names for a pause, in any letter case. An empty name is one too.
        garbage: Its names for noise and unknown words, in any letter case. They count where the lexicon lacks them.
    """
    if name.casefold() in ("", *map(str.casefold, silence)):
        return SILENCE
    for form in (name, name[:-1]) if STRESSED.fullmatch(name) else (name,):
        if form in lexicon.phones:
            return lexicon.phones.index(form)
    return GARBAGE if name.casefold() in map(str.casefold, garbage) else None


def word_ends(phones: np.ndarray, words: Sequence[int], lexicon: Lexicon) -> np.ndarray | None:
    """Whether each of ``phones`` ``[P]`` ends one of the ``words``. None if they are no way to say those."""
    places = np.flatnonzero(phones != SILENCE)
    spoken = phones[places].tolist()
    ways: dict[int, list[int]] = {0: []}  # by the number of phones that the words so far have, where each word ends
    for word in words:
        variants = [[], [GARBAGE]] if word == UNKNOWN else lexicon.pronunciations[word]  # it may be a word for silence
        ways = {
            said + len(variant): [*ends, said + len(variant) - 1] if variant else ends
            for said, ends in ways.items()
            for variant in variants
            if spoken[said : said + len(variant)] == list(variant)
        }
    if len(spoken) not in ways:
        return None
    return np.isin(np.arange(len(phones)), places[ways[len(spoken)]])


def imported_labels(
    phones: np.ndarray, ends_word: np.ndarray, starts: np.ndarray, hmm: Hmm, num_frames: int
) -> np.ndarray | None:
    """The labels ``[num_frames]`` of one utterance, or None if its phones need more frames than that.

    Args:
        phones: ``[P]``, our numbers.
        ends_word: ``[P]``, whether each is the last of a word. One before a pause or at the end always is.
        starts: ``[P]``, the first frame of each. Pauses in a row become one, and a pause with no frame is left out.
        hmm: Monophones.
        num_frames: The length of the utterance.
    """
    is_pause = phones == SILENCE
    contexts = np.zeros((len(phones), CONTEXT_COLUMNS), np.int32)
    contexts[:, PHONE] = phones
    contexts[:, POSITION] = WORD_END * (~is_pause & (ends_word | np.append(is_pause[1:], True)))
    kept = np.flatnonzero(~(is_pause & np.append(False, is_pause[:-1])))
    kept = kept[~is_pause[kept] | (np.diff(starts[kept], append=num_frames) > 0)]
    return labels_of_phones(contexts[kept], starts[kept], hmm, num_frames) if len(kept) else None
