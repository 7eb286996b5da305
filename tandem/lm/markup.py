"""Taking the markup of web pages and wikis out of running text."""

import html
import re

MAY_HAVE_MARKUP = re.compile(r"[&<\[{=|\u2022]|://|www\.")
ENTITY = re.compile(r"&(#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|\w{1,32});")
# Without attributes or a slash, only these are HTML. Any other, such as <unk> or <noise>, is a tag.
ELEMENTS = "a|b|i|u|p|br|hr|em|li|ol|ul|td|th|tr|h[1-6]|big|div|ref|sub|sup|code|span|small|table|center|nowiki|strong"
LINK = re.compile(r"\[\[(?:[^\[\]|:]*\|)?([^\[\]|:]*)\]\]")  # its label is part of the sentence
UNSPOKEN = re.compile(
    "|".join(
        [
            r"<!--[^<>]*-->",
            r"<ref\b[^<>/]*>[^<>]*</ref>",
            rf"</[a-z]\w*>|<[a-z]\w*\s[^<>=]*=[^<>]*>|<[a-z]\w* ?/>|<(?:{ELEMENTS})>",
            r"\[\[[^\[\]]*\]\]",  # a category or a picture
            r"\{\{[^{}]*\}\}",  # a template
            r"\[\d*\]",  # a footnote's number
            r"(?:\bhttps?://|\bwww\.)\S+",
            r"==+|(?<!\S)[=|\u2022]+(?!\S)",  # headings, tables and lists
        ]
    )
)


def without_markup(line: str) -> str:
    """``line`` without HTML, a wiki's links and templates, footnotes' numbers and web addresses."""
    if not MAY_HAVE_MARKUP.search(line):
        return line
    line = ENTITY.sub(lambda entity: html.unescape(entity[0]), line.replace("&amp;", "&"))
    return UNSPOKEN.sub(" ", LINK.sub(r"\1", line))
