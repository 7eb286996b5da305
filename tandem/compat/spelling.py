"""The spelling of models from releases 0.1.0 and 0.2.0, which do not record their rules."""

from tandem.lexicon.spelling import Part, Spelling

SILENT = "'-_."


class CodePoints(Spelling):
    """Each code point of a case-folded word is a phone, but for some punctuation."""

    def phones(self, word: str) -> list[str]:
        return [phone for part in self.parts(word) for phone in part.phones] or list(word.casefold())

    def parts(self, word: str) -> list[Part]:
        return [Part(character, [] if character in SILENT else list(character.casefold())) for character in word]
