"""Grapheme-to-phoneme conversion by a joint-sequence model that is learnt from a lexicon.

A *graphone* is one letter with the phones that it stands for, which may be none:

    B   O    X     E   S
    B   AA   K S   IH  Z

EM aligns the lexicon, and a Kneser-Ney n-gram over graphones is searched for each new word (Bisani and Ney 2008,
"Joint-sequence models for grapheme-to-phoneme conversion"; Novak et al. 2016, "Phonetisaurus").
"""

import math
import unicodedata
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numba
import numpy as np

from tandem.ngrams.kneser_ney import estimate, modified_discounts
from tandem.ngrams.table import END_NUMBER, START_NUMBER, NgramTable
from tandem.ngrams.trie import ROOT, Trie, first_child_from, suffixes

ORDER = 7  # of the n-gram over graphones
EM_ITERATIONS = 10
UNEVEN_PRIOR = 0.1  # the first weight of a graphone with no phone or several, against 1 for one with one phone
COVERED = 0.99  # of the entries, whose phones to a letter decide how many a graphone may have
BEAM = 10.0  # nats
MOST_HYPOTHESES = 16  # that the search keeps after each letter
HELD_OUT_SHARE = 0.1  # of the words, on which the model's errors are measured
MOST_HELD_OUT = 2000  # words
SILENT_WORD_COST = 1000.0  # nats, so that any guess with a phone beats one without
FIRST_GRAPHONE = 2  # its number in the n-gram table, after <s> and </s>

Variants = Mapping[str, Sequence[Sequence[str]]]
Graphone = tuple[str, tuple[str, ...]]


class ErrorRates(NamedTuple):
    """Percentages over ``words`` that were held out. Each is compared with its closest variant."""

    words: int
    word_errors: float
    phone_errors: float


@dataclass(frozen=True)
class JointSequenceModel:
    """Guesses a word's phones from its letters."""

    graphones: Sequence[Graphone]
    """Sorted, so those of one letter lie together."""
    table: NgramTable
    """The n-gram model, whose word ``FIRST_GRAPHONE + i`` is ``graphones[i]``."""

    @classmethod
    def fit(cls, entries: Variants) -> "JointSequenceModel":
        """From each word's variants, as phone names."""
        pairs = [(letters_of(word), tuple(variant)) for word, variants in entries.items() for variant in variants]
        aligned = align([pair for pair in pairs if pair[0]])
        graphones = sorted({graphone for sequence in aligned for graphone in sequence})
        names = {graphone: str(number) for number, graphone in enumerate(graphones)}
        sentences = ([names[graphone] for graphone in sequence] for sequence in aligned)
        return cls(graphones, estimate(sentences, names.values(), ORDER, modified_discounts))

    def __call__(self, word: str) -> list[str]:
        """The likeliest phones; none if the word has a letter that the lexicon has not. New accents are ignored."""
        letters = [letter for letter in letters_of(word) if letter in self._ranges or not _is_ornament(letter)]
        if not letters or not all(letter in self._ranges for letter in letters):
            return []
        ranges = np.array([self._ranges[letter] for letter in letters], np.int64)
        numbers = _search(self.table.trie, self._suffix, self._sounded, ranges)
        return [phone for number in numbers.tolist() for phone in self.graphones[number - FIRST_GRAPHONE][1]]

    @cached_property
    def _ranges(self) -> dict[str, list[int]]:
        ranges: dict[str, list[int]] = {}
        for number, (letter, _) in enumerate(self.graphones, FIRST_GRAPHONE):
            ranges.setdefault(letter, [number, number])[1] = number + 1
        return ranges

    @cached_property
    def _suffix(self) -> np.ndarray:
        return suffixes(self.table.trie)

    @cached_property
    def _sounded(self) -> np.ndarray:
        return np.array([False] * FIRST_GRAPHONE + [bool(phones) for _, phones in self.graphones])


def letters_of(word: str) -> str:
    """In lower case, with accents and the parts of Hangul syllables as letters of their own."""
    return unicodedata.normalize("NFD", word.casefold())


def _is_ornament(letter: str) -> bool:
    return letter == "'" or bool(unicodedata.combining(letter))


def held_out_errors(entries: Variants) -> ErrorRates:
    """The errors on a fixed choice of ``entries``, of a model that is learnt from the others."""
    count = min(math.ceil(HELD_OUT_SHARE * len(entries)), MOST_HELD_OUT)
    held_out = set(sorted(entries, key=lambda word: zlib.crc32(word.casefold().encode()))[:count])
    model = JointSequenceModel.fit({word: variants for word, variants in entries.items() if word not in held_out})
    wrong_words = 0
    wrong_phones = 0
    phones = 0
    for word in held_out:
        guess = model(word)
        distance, length = min((_edit_distance(variant, guess), len(variant)) for variant in entries[word])
        wrong_words += distance > 0
        wrong_phones += distance
        phones += length
    return ErrorRates(count, 100 * wrong_words / count, 100 * wrong_phones / phones)


def align(pairs: Sequence[tuple[Sequence[str], tuple[str, ...]]]) -> list[list[Graphone]]:
    """The likeliest graphones of each pair of letters and phones. Pairs with too many phones are left out."""
    phones_per_letter = [len(phones) / len(letters) for letters, phones in pairs]
    widest = max(2, math.ceil(np.quantile(phones_per_letter, COVERED)))
    pairs = [(letters, phones) for letters, phones in pairs if len(phones) <= widest * len(letters)]
    letter_numbers: dict[str, int] = {}
    chunk_numbers: dict[tuple[str, ...], int] = {}
    letters = [letter_numbers.setdefault(letter, len(letter_numbers)) for spelling, _ in pairs for letter in spelling]
    # For each position in a pronunciation, the phones that follow: none, one, and so on.
    chunks = [
        [chunk_numbers.setdefault(phones[start : start + width], len(chunk_numbers)) for width in range(widest + 1)]
        for _, phones in pairs
        for start in range(len(phones) + 1)
    ]
    sizes = np.array([(len(spelling), len(phones)) for spelling, phones in pairs], np.int64)
    letter_array = np.array(letters, np.int64)
    chunk_array = np.array(chunks, np.int64)
    # One phone to a letter is favoured at first, or EM would settle on silent letters beside double ones.
    prior = np.array([1.0 if len(chunk) == 1 else UNEVEN_PRIOR for chunk in chunk_numbers], np.float32)
    probability = np.tile(prior, (len(letter_numbers), 1))
    chosen = np.empty(len(letters), np.int64)
    for _ in range(EM_ITERATIONS):
        counts = np.zeros_like(probability)
        _expect(letter_array, chunk_array, sizes, probability, counts, chosen)
        probability = counts / counts.sum(1, keepdims=True).clip(min=1e-30)
    names = list(chunk_numbers)
    chunk_of_letter = iter(chosen.tolist())
    return [[(letter, names[next(chunk_of_letter)]) for letter in spelling] for spelling, _ in pairs]


def _edit_distance(first: Sequence[str], second: Sequence[str]) -> int:
    row = list(range(len(second) + 1))
    for item in first:
        above = row
        row = [row[0] + 1]
        for column, other in enumerate(second):
            row.append(min(above[column] + (item != other), above[column + 1] + 1, row[-1] + 1))
    return row[-1]


@numba.njit(cache=True, nogil=True)
def _expect(
    letters: np.ndarray, chunks: np.ndarray, sizes: np.ndarray, probability: np.ndarray, counts: np.ndarray,
    chosen: np.ndarray,
) -> None:  # fmt: skip
    """One E step, by forward-backward over the ways to divide each pair's phones among its letters.

    Args:
        letters: The letters of all pairs, end to end ``[N]``.
        chunks: For each position in each pronunciation, the chunk of each width that starts there ``[P, widths]``.
        sizes: Each pair's numbers of letters and of phones ``[pairs, 2]``.
        probability: Of a chunk, given a letter ``[letters, chunks]``.
        counts: Gains the expected counts ``[letters, chunks]``.
        chosen: Gets each letter's chunk on the best path ``[N]``.
    """
    first_letter = 0
    first_position = 0
    for pair in range(len(sizes)):
        num_letters = sizes[pair, 0]
        num_phones = sizes[pair, 1]
        shape = (num_letters + 1, num_phones + 1)
        forward = np.zeros(shape)
        backward = np.zeros(shape)
        best = np.zeros(shape)
        best_width = np.zeros(shape, np.int64)
        forward[0, 0] = best[0, 0] = backward[num_letters, num_phones] = 1
        for row in range(num_letters):
            for position in range(num_phones + 1):
                for width in range(min(chunks.shape[1], num_phones + 1 - position)):
                    chunk = chunks[first_position + position, width]
                    chunk_probability = probability[letters[first_letter + row], chunk]
                    forward[row + 1, position + width] += forward[row, position] * chunk_probability
                    if best[row, position] * chunk_probability > best[row + 1, position + width]:
                        best[row + 1, position + width] = best[row, position] * chunk_probability
                        best_width[row + 1, position + width] = width
        total = max(forward[num_letters, num_phones], 1e-300)
        reached = num_phones
        for row in range(num_letters - 1, -1, -1):
            letter = letters[first_letter + row]
            for position in range(num_phones + 1):
                for width in range(min(chunks.shape[1], num_phones + 1 - position)):
                    chunk = chunks[first_position + position, width]
                    rest = probability[letter, chunk] * backward[row + 1, position + width]
                    backward[row, position] += rest
                    counts[letter, chunk] += forward[row, position] * rest / total
            width = best_width[row + 1, reached]
            reached -= width
            chosen[first_letter + row] = chunks[first_position + reached, width]
        first_letter += num_letters
        first_position += num_phones + 1


@numba.njit(cache=True, nogil=True)
def _search(trie: Trie, suffix: np.ndarray, sounded: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """The best graphone ``[L]`` of each letter, by a beam search.

    Args:
        trie: The model of graphones.
        suffix: For each n-gram, the entry that it backs off to, from ``suffixes``.
        sounded: Whether each graphone has phones.
        ranges: For each letter ``[L, 2]``, its first graphone and the one after its last.
    """
    shape = (len(ranges) + 2, MOST_HYPOTHESES)
    history = np.empty(shape, np.int64)
    previous = np.empty(shape, np.int64)
    graphone = np.empty(shape, np.int64)
    score = np.full(shape, -np.inf)
    audible = np.zeros(shape, np.bool_)
    history[0, 0] = 1 + START_NUMBER
    score[0, 0] = 0
    seen = np.full(len(sounded), -1)
    for row in range(len(ranges) + 1):
        # The graphones that may come next: those of the letter, or after the last letter </s>.
        low, high = (ranges[row, 0], ranges[row, 1]) if row < len(ranges) else (END_NUMBER, END_NUMBER + 1)
        best_score = -np.inf
        for source in range(MOST_HYPOTHESES):
            context = history[row, source]
            so_far = score[row, source]
            if row == len(ranges) and not audible[row, source]:
                so_far -= SILENT_WORD_COST
            while so_far > best_score - BEAM:
                for entry in range(first_child_from(trie, context, low), trie.offsets[context + 1]):
                    number = trie.word[entry]
                    new_score = so_far + trie.score[entry]
                    if number >= high:
                        break
                    if seen[number] == row * MOST_HYPOTHESES + source:  # a longer history has scored it
                        continue
                    seen[number] = row * MOST_HYPOTHESES + source
                    if new_score < best_score - BEAM:
                        continue
                    best_score = max(best_score, new_score)
                    following = entry if entry < len(trie.back_off) else suffix[entry]
                    rival = 0  # the hypothesis with the same history, or else the worst
                    for other in range(MOST_HYPOTHESES):
                        if score[row + 1, other] > -np.inf and history[row + 1, other] == following:
                            rival = other
                            break
                        if score[row + 1, other] < score[row + 1, rival]:
                            rival = other
                    if new_score > score[row + 1, rival]:
                        score[row + 1, rival] = new_score
                        history[row + 1, rival] = following
                        previous[row + 1, rival] = source
                        graphone[row + 1, rival] = number
                        audible[row + 1, rival] = audible[row, source] or sounded[number]
                if context == ROOT:
                    break
                so_far += trie.back_off[context]
                context = suffix[context]
    result = np.empty(len(ranges), np.int64)
    hypothesis = previous[-1, np.argmax(score[-1])]
    for row in range(len(ranges), 0, -1):
        result[row - 1] = graphone[row, hypothesis]
        hypothesis = previous[row, hypothesis]
    return result
