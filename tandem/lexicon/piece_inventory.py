"""Learning word pieces from the words of a corpus, and pronouncing them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, chain
from typing import Any, NamedTuple

from tandem.formats.text import TAG
from tandem.lexicon.dictionary import Entries
from tandem.lexicon.lexicon import WHOLE_WORD, WORD_END, WORD_START, Lexicon, variant_name
from tandem.lexicon.pieces import (
    JOINER,
    PLAIN_SPELLING,
    PieceCutter,
    PieceLexicon,
    letters_of,
    packed,
    piece_name,
)
from tandem.lexicon.pronouncing import spelling_of

FIRST_SYMBOL = 0xF0000  # the tokeniser works on characters, so each letter gets one of Unicode's private ones
LONGEST_PIECE = 8  # letters
PIECE_POSITIONS = (WORD_START, 0, WORD_END)
MOST_VARIANTS = 8  # pronunciations of a piece
LEAST_VARIANT_SHARE = 0.02  # of the count of its commonest pronunciation
SHARE_DIGITS = 4  # decimal places

Phones = tuple[str, ...]


class Sounded(NamedTuple):
    """One pronunciation of a ``word``: its ``letters``, and the ``phones`` of each, which may be none."""

    word: str
    letters: tuple[str, ...]
    phones: tuple[Phones, ...]

    def divided(self, cutter: PieceCutter) -> list[tuple[str, Phones]]:
        """The word's pieces, each with its phones. A word of one letter has none."""
        pieces = cutter(self.letters)
        spans = zip([0, *pieces], pieces)
        return [(pieces[stop], sum(self.phones[start:stop], ())) for start, stop in spans]


def learn_merges(words: Iterable[Sequence[str]], count: int) -> list[str]:
    """Byte-pair encoding (Sennrich et al. 2016) over letters that are marked with their position in the word.

    Each word counts once, since it is the rare words that will be divided.

    Args:
        words: The letters of each word.
        count: The most merges to make.

    Returns:
        The names of the merged pieces, in the order in which they were made.
    """
    from tokenizers import Tokenizer, models, trainers

    marked = [list(zip(letters, _positions(len(letters)))) for letters in words]
    alphabet = sorted(set(chain.from_iterable(marked)))
    symbol = {letter: chr(FIRST_SYMBOL + number) for number, letter in enumerate(alphabet)}
    tokenizer = Tokenizer(models.BPE())
    trainer = trainers.BpeTrainer(vocab_size=len(alphabet) + count, min_frequency=2, show_progress=False)
    tokenizer.train_from_iterator(["".join(map(symbol.__getitem__, word)) for word in marked], trainer)

    names = []
    for number in range(len(alphabet), tokenizer.get_vocab_size()):
        token = str(tokenizer.id_to_token(number))
        letters, positions = zip(*(alphabet[ord(code) - FIRST_SYMBOL] for code in token))
        position = positions[0] | positions[-1]
        if position != WHOLE_WORD and len(letters) <= LONGEST_PIECE:
            names.append(piece_name("".join(letters), position))
    return names


class PieceMaker:
    """Makes lexicons of pieces for some of the words of a lexicon.

    Args:
        lexicon: The whole words, with their pronunciations.
        counts: How often each of the words that may be divided occurs. Any other word of ``lexicon`` stays whole.
        whole_count: A word that occurs this often stays whole too.
    """

    def __init__(self, lexicon: Lexicon, counts: Mapping[str, int], whole_count: int) -> None:
        self.lexicon = lexicon
        self.entries = lexicon.entries()
        self.rare = {word for word, count in counts.items() if count < whole_count}
        words = [word for word in self.entries if JOINER not in word and not TAG.fullmatch(word)]
        is_spelt = lexicon.spelling or spelling_of(lexicon) == PLAIN_SPELLING
        self.sounded = (_spelt if is_spelt else _aligned)(words, self.entries, lexicon)

    def merges(self, count: int) -> list[str]:
        """The names of up to ``count`` pieces of several letters. Any first part of the list serves too."""
        words = dict.fromkeys(sounded.letters for sounded in self.sounded)
        return learn_merges(words, count) if count and words else []

    def with_pieces(self, merges: Sequence[str], order: int = 1) -> PieceLexicon:
        """The lexicon of each letter at each position, the pieces ``merges``, and the words that stay whole.

        A piece gets the pronunciations that it most often has in the lexicon's words. A rare word stays whole if its
        pieces would not say it rightly.
        """
        letters = self._letter_pieces
        names = {*letters, *merges}
        counts: dict[str, Counter[Phones]] = defaultdict(Counter)
        cutter = PieceCutter(names)
        divisions = [sounded.divided(cutter) for sounded in self.sounded]
        for (name, phones), count in Counter(chain.from_iterable(divisions)).items():
            counts[name][phones] = count
        shares = {name: _shares(counts[name]) or _shares(letters.get(name, Counter())) for name in names}

        divided = self.rare & {sounded.word for sounded in self.sounded}
        for sounded, division in zip(self.sounded, divisions):
            if not division or any(phones not in shares[name] for name, phones in division):
                divided.discard(sounded.word)
        entries: dict[str, Any] = {name: list(variants) for name, variants in shares.items() if variants}
        entries |= {word: self.entries[word] for word in self.entries.keys() - divided if JOINER not in word}
        lexicon = PieceLexicon.beside(self.lexicon, entries, seen=packed(self.entries), order=order)
        probabilities = {
            variant_name(name, phones): [share]
            for name in sorted(shares)
            for phones, share in shares[name].items()
            if share < 1
        }
        return replace(lexicon, probabilities=(self.lexicon.probabilities or {}) | probabilities or None)

    @cached_property
    def _letter_pieces(self) -> dict[str, Counter[Phones]]:
        """The piece of each letter at each position, with the letter's phones wherever it stands."""
        pairs = Counter(chain.from_iterable(zip(sounded.letters, sounded.phones) for sounded in self.sounded))
        counts: dict[str, Counter[Phones]] = defaultdict(Counter)
        for (letter, phones), count in pairs.items():
            counts[letter][phones] = count
        return {piece_name(letter, position): counts[letter] for letter in counts for position in PIECE_POSITIONS}


def _positions(length: int) -> list[int]:
    """The position of each letter in a word of ``length`` letters."""
    return [WORD_START * (index == 0) + WORD_END * (index == length - 1) for index in range(length)]


def _shares(counts: Counter[Phones]) -> dict[Phones, float]:
    """The usual pronunciations of a piece, each with its count as a share of the commonest one's."""
    commonest = [(phones, count) for phones, count in counts.most_common() if phones][:MOST_VARIANTS]
    shares = {phones: round(count / commonest[0][1], SHARE_DIGITS) for phones, count in commonest}
    return {phones: share for phones, share in shares.items() if share >= LEAST_VARIANT_SHARE}


def _spelt(words: Iterable[str], entries: Entries, lexicon: Lexicon) -> list[Sounded]:
    """The phones of each letter as the rules of spelling divide them. A word that is no such spelling is left out."""
    sounded = []
    for word in words:
        letters = letters_of(word, lexicon)
        ends = list(accumulate(len(letter.phones) for letter in letters))
        (variant, *others) = entries[word]
        if not others and ends[-1] == len(variant):
            phones = tuple(tuple(variant[start:end]) for start, end in zip([0, *ends], ends))
            sounded.append(Sounded(word, tuple(letter.text for letter in letters), phones))
    return sounded


def _aligned(words: Iterable[str], entries: Entries, lexicon: Lexicon) -> list[Sounded]:
    """The phones of each letter as G2P aligns them, for each pronunciation that it can align."""
    from tandem.lexicon.g2p import align

    word_of = {tuple(letter.text for letter in letters_of(word, lexicon)): word for word in words}
    pairs = [(letters, tuple(variant)) for letters, word in word_of.items() for variant in entries[word]]
    aligned = (zip(*graphones) for graphones in (align(pairs) if pairs else ()))
    return [Sounded(word_of[letters], letters, phones) for letters, phones in aligned]
