"""The English digits and their pronunciations."""

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
PRONUNCIATIONS = {
    "zero": "Z IH R OW",
    "one": "W AH N",
    "two": "T UW",
    "three": "TH R IY",
    "four": "F AO R",
    "five": "F AY V",
    "six": "S IH K S",
    "seven": "S EH V AH N",
    "eight": "EY T",
    "nine": "N AY N",
    "oh": "OW",
}


def digit_lexicon(words: tuple[str, ...] = DIGITS) -> dict[str, list[list[str]]]:
    return {word: [PRONUNCIATIONS[word].split()] for word in words}
