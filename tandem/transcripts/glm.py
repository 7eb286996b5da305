"""NIST's global mapping files (GLM), applied as its hubscr.pl does before scoring."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Literal, NamedTuple

from tandem.errors import TandemError
from tandem.formats.text import TRANSCRIPT, read_lines

SECTION = re.compile(r';;\s+INPUT_DEPENDENT_APPLICATION\s*=\s*"([^"]*)"')
SETTING = re.compile(r"""\*\s*(\w+)\s*=?\s*['"](.*?)['"]""")
CONTEXT = re.compile(r"(.*)/([^/]*?)(?<!\S)_+(?!\S)([^/]*)")
# A section applies by the format or by the purpose of the file that NIST's filter is given.
INPUTS = {"reference": ("stm", "ref"), "hypothesis": ("ctm", "hyp")}


class Rule(NamedTuple):
    """``old => new / left __ right``. These are characters, and not words: a space must be asked for."""

    old: str
    new: str
    left: str
    right: str


class Glm:
    """Maps words by the rules of a GLM file.

    Args:
        path: The GLM file that has the rules.
        side: Which side of the scoring is mapped. Some sections of a file apply to only one.
    """

    def __init__(self, path: Path, side: Literal["reference", "hypothesis"]) -> None:
        self._by_word = side == "hypothesis"
        rules, case_sensitive = _read_rules(path, INPUTS[side])
        self._rules: dict[str, list[Rule]] = defaultdict(list)
        for rule in rules:
            if not case_sensitive:
                rule = Rule(rule.old.upper(), rule.new, rule.left.upper(), rule.right.upper())
            self._rules[rule.old[0]].append(rule)
        self._patterns = {first: re.compile("|".join(map(_pattern, rules))) for first, rules in self._rules.items()}

    def apply(self, words: list[str]) -> list[str]:
        """The mapped words, in lower case and with sclite's markup. Hyphens within words become spaces.

        A hypothesis is mapped word by word, since NIST takes it as a CTM file with a word on each line.
        """
        texts = words if self._by_word else [" ".join(words)]
        return [word for text in texts for word in filter_text(self._replace(_spaced(text)))]

    def _replace(self, text: str) -> str:
        """From left to right, the first rule that fits. What it writes is not looked at again."""
        pieces = []
        position = 0
        while position < len(text):
            first = text[position]
            if match := first in self._patterns and self._patterns[first].match(text, position):
                pieces.append(self._rules[first][(match.lastindex or 0) - 1].new)
                position = match.end()
            else:
                pieces.append(first)
                position += 1
        return "".join(pieces)


def filter_text(text: str) -> list[str]:
    """What NIST's filter does after the rules: divide at inner hyphens, and make each word in parentheses optional."""
    text = re.sub(r"([^( ])-(?=[^) ])", r"\1 ", text)
    words = []
    optional = False
    for word in re.sub(r"[(){}/]", r" \g<0> ", text.lower()).split():
        if word in ("(", ")"):
            optional = word == "("
        else:
            words.append(f"({word})" if optional and word not in ("{", "/", "}", "@") else word)
    return words


def _spaced(text: str) -> str:
    return f" {text.upper().replace('(', '( ').replace(')', ' )')} "


def _pattern(rule: Rule) -> str:
    return f"({re.escape(rule.old)})(?<={re.escape(rule.left + rule.old)})(?={re.escape(rule.right)})"


def _read_rules(path: Path, inputs: tuple[str, str]) -> tuple[list[Rule], bool]:
    """The rules that apply to any of the ``inputs``, and whether letter case matters to them."""
    rules = []
    case_sensitive = True
    applies = True
    for number, line in read_lines(path, "latin-1", TRANSCRIPT):
        if section := SECTION.match(line):
            try:
                applies = any(re.search(section[1].lower(), name) for name in inputs)
            except re.error as error:
                raise TandemError(f"{path}, line {number}: is no regular expression ({error}). Correct it.") from None
        line = line.partition(";;")[0].strip()
        if not applies or not line:
            continue
        if setting := SETTING.match(line):
            name = setting[1].lower()
            is_true = setting[2].lower().startswith(("t", "y"))
            case_sensitive = is_true if name == "case_sensitive" else case_sensitive
            if name == "copy_no_hit" and not is_true:
                raise TandemError(f"{path}, line {number}: would drop all words that have no rule. Set it to 'T'.")
            continue
        old, arrow, rest = line.partition("=>")
        if not arrow or not _unbracketed(old):
            raise TandemError(f"{path}, line {number}: expected a rule, as in OK => OKAY / [ ] __ [ ]. Correct it.")
        new, left, right = context.groups() if (context := CONTEXT.fullmatch(rest)) else (rest, "", "")
        rules.append(Rule(*map(_unbracketed, (old, new, left, right))))
    if not rules:
        raise TandemError(f"{path}: holds no rules. Copy it again, or move it away.")
    return rules, case_sensitive


def _unbracketed(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] + text[-1] in ("[]", '""') else text
