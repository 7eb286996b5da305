"""The rules by which a corpus without a lexicon pronounces its words."""

import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from tandem.errors import TandemError, complain
from tandem.formats.scripts import case_of, folded, has_significant_case
from tandem.formats.text import TAG, FileKind, is_mark, read_lines
from tandem.lexicon.letters import letter_pattern, script_of, units_of, with_marks
from tandem.lexicon.marks import AS_APOSTROPHE, marks_as_letters
from tandem.lexicon.traits import MODIFIERS

RULES_FILE = FileKind("spelling rules in plain text", 1 << 20)
EDGE = "#"  # in a rule, the start or the end of a word
SILENT = "-"
LENGTH_MARK = ":"
LEAST_SCRIPT = 0.02  # of the transcripts' letters: a rarer script is foreign
LEAST_DIGITS = 0.05  # of the running words: digits in fewer are numbers, whose sound their spelling does not show
DIGIT = re.compile(r"\d")

Rules = Mapping[str, Sequence[str]]
"""The units of each string of letters, which may have ``EDGE`` at either end."""


class Part(NamedTuple):
    """The ``text`` of one letter or digraph of a word, and its ``phones``. A silent one has none."""

    text: str
    phones: Sequence[str]


@dataclass(frozen=True)
class Spelling:
    """Turns words into units. A lexicon keeps the fields, so that its model spells new words as it did the old.

    Args:
        rules: The user's digraphs and rules.
        marks: The punctuation that counts as letters.
        case: How letter case is treated, as ``folded`` takes it.
        scripts: The corpus's scripts, as ``script_of`` names them. A word with no letter of these is foreign.
        digits: Whether digits are letters.
    """

    rules: Rules = field(default_factory=dict)
    marks: str = ""
    case: str = "fold"
    scripts: Sequence[str] = ("LATIN",)
    digits: bool = False

    @classmethod
    def of(
        cls, texts: Sequence[str], rules: Rules | None = None, case: str = "auto", find_marks: bool = True
    ) -> "Spelling":
        """The spelling that the training transcripts show.

        Args:
            texts: The transcripts.
            rules: The user's, as ``read_rules`` gives them.
            case: ``keep``, ``fold``, or ``auto``, which keeps it if many words have capitals inside them.
            find_marks: Whether punctuation may be found to be letters. That which ``rules`` give a sound always is.
        """
        rules = rules or {}
        words = Counter(word for text in texts for word in text.split() if not TAG.fullmatch(word))
        scripts: Counter[str] = Counter()
        for character, count in Counter("".join(words.elements())).items():
            if script := script_of(character):
                scripts[script] += count
        with_digits = sum(count for word, count in words.items() if DIGIT.search(word))
        keeps_case = case == "keep" or (case == "auto" and has_significant_case(words))
        return cls(
            rules=rules,
            marks=letter_marks(texts if find_marks else (), rules),
            case="keep" if keeps_case else case_of(words),
            scripts=tuple(sorted(name for name, count in scripts.items() if count >= LEAST_SCRIPT * scripts.total())),
            digits=with_digits > LEAST_DIGITS * words.total(),
        )

    def stored(self) -> dict[str, Any]:
        """The fields, as JSON."""
        return asdict(self) | {"scripts": list(self.scripts)}

    def phones(self, word: str) -> list[str]:
        """The units of ``word``. There are none for a tag, a number or a word in a foreign script."""
        if TAG.fullmatch(word):
            return []
        parts = self.parts(word)
        unruled = word
        if self.rules:
            unruled = "".join(part.text for part in parts if self._key(part.text) not in self._ruled)
        if not self.digits and DIGIT.search(unruled):
            return []
        scripts = set(filter(None, map(script_of, word)))
        if scripts and scripts.isdisjoint(self.scripts) and unruled == word:
            return []
        return [phone for part in parts for phone in part.phones]

    def parts(self, word: str) -> list[Part]:
        """``word`` cut into its letters and digraphs, by the longest rule at each point. Their texts join to it."""
        letters = self._letters.findall(word)
        if not self.rules:
            return [self._known_parts.get(letter) or self._part(letter) for letter in letters]
        parts = []
        start = 0
        while start < len(letters):
            for end in range(min(start + self._longest_rule, len(letters)), start, -1):
                text = "".join(letters[start:end])
                if (phones := self._by_rule(text, starts_word=start == 0, ends_word=end == len(letters))) is not None:
                    parts.append(Part(text, phones))
                    break
            else:
                parts.append(self._part(letters[start]))
            start = end
        return parts

    def unused_rules(self, words: Iterable[str]) -> list[str]:
        """The rules whose letters none of ``words`` has."""
        text = " ".join(f"{EDGE}{self._key(word)}{EDGE}" for word in words)
        return [letters for letters in self.rules if self._key(letters) not in text]

    def _part(self, letter: str) -> Part:
        """One letter that no rule covers."""
        if letter not in self._known_parts:
            plain = self._folded(letter)
            if plain[0] in self.marks:
                phones = [plain[0]]
            else:
                phones = [unit for each in self._letters.findall(plain) for unit in units_of(each)]  # sharp s is two
            self._known_parts[letter] = Part(letter, phones)
        return self._known_parts[letter]

    def _by_rule(self, text: str, starts_word: bool, ends_word: bool) -> Sequence[str] | None:
        """Marks on the last letter that no rule has go onto the rule's last unit."""
        key = self._key(text)
        marks = ""
        while True:
            for before in (EDGE, "") if starts_word else ("",):
                for after in (EDGE, "") if ends_word else ("",):
                    phones = self._keyed_rules.get(before + key + after)
                    if phones is not None and not marks:
                        return phones
                    if phones:
                        return with_marks(list(phones), marks)
            if len(key) < 2 or not MODIFIERS.match(key[-1]):
                return None
            key, marks = key[:-1], key[-1] + marks

    def _folded(self, text: str) -> str:
        return unicodedata.normalize("NFC", folded(text, self.case).translate(AS_APOSTROPHE))

    def _key(self, text: str) -> str:
        return unicodedata.normalize("NFD", self._folded(text))

    @cached_property
    def _letters(self) -> Any:
        return letter_pattern(LENGTH_MARK if LENGTH_MARK in self.marks and LENGTH_MARK not in self.rules else "")

    @cached_property
    def _keyed_rules(self) -> Rules:
        return {self._key(letters): phones for letters, phones in self.rules.items()}

    @cached_property
    def _ruled(self) -> Container[str]:
        return {letters.strip(EDGE) for letters in self._keyed_rules}

    @cached_property
    def _longest_rule(self) -> int:
        return max(map(len, self.rules))

    @cached_property
    def _known_parts(self) -> dict[str, Part]:
        return {}


def letter_marks(texts: Iterable[str], rules: Rules) -> str:
    """The punctuation that ``texts`` show to be letters or that ``rules`` sound, less any that a rule silences."""
    sounded = "".join(letters for letters, phones in rules.items() if phones).translate(AS_APOSTROPHE)
    marks = {*marks_as_letters(texts), *filter(is_mark, sounded)}
    silenced = {letters.translate(AS_APOSTROPHE) for letters, phones in rules.items() if not phones}
    return "".join(sorted(marks - silenced))


def read_rules(path: Path | None, encoding: str | None = None) -> dict[str, list[str]]:
    """Read lines of ``LETTERS [UNIT...]``. Letters alone are one unit, and the unit ``-`` makes them silent."""
    if path is None:
        return {}
    rules: dict[str, list[str]] = {}
    for number, line in read_lines(path, encoding, RULES_FILE):
        fields = re.sub(r"(^|\s)#(\s.*)?$", "", line).split()
        if not fields:
            continue
        letters, *units = fields
        where = f"{path}, line {number}"
        if EDGE in letters[1:-1] or not letters.strip(EDGE):
            complain(f"{where}: {EDGE} is the edge of a word, so it stands only before or after the letters.")
        elif {"->", "=", "=>", ">", "\u2192"} & set(units[:1]) and len(units) > 1:
            complain(f"{where}: write the letters and then their units with only spaces between, as in: x k s")
        elif SILENT in units and len(units) > 1:
            complain(f"{where}: {SILENT} makes the letters silent, so no other unit can stand beside it.")
        elif letters in rules:
            complain(f"{where}: there is a rule for {letters} already. Keep one; variants need data.lexicon.")
        else:
            rules[letters] = [] if units == [SILENT] else units or [letters.strip(EDGE)]
    if not rules:
        raise TandemError(f"{path}: holds no rules. Write one on each line: some letters, and then their units.")
    return rules
