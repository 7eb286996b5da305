"""``tandem align``."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING
from unicodedata import normalize

from tandem.cli.inputs import Item, Outcomes, make_parser, open_inputs
from tandem.data.folder import file_name, transcript_beside
from tandem.data.timings import ctm, textgrid
from tandem.errors import TandemError
from tandem.text import text_encoding, without_punctuation

if TYPE_CHECKING:
    from tandem.hmm.lexicon import Lexicon
    from tandem.pipeline.recognizer import Aligned


def align(arguments: list[str]) -> None:
    parser = make_parser("align", "Find the times of words and phones. A file's transcript is its .txt or .lab.")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="for CTM and TextGrids (default: print CTM)")
    parser.add_argument("--text", help="the transcript of a single file")
    parser.add_argument("--encoding", type=text_encoding, help="of transcripts that are not Unicode")
    options = parser.parse_intermixed_args(arguments)
    (recognizer, listed), outcomes, items = open_inputs(options), Outcomes(), []
    if options.text is not None and len(listed) > 1:
        parser.error("--text goes with a single file")
    for item in listed:
        try:
            if item.words is None:
                text = transcript_beside(Path(item.name), options.encoding)[0] if options.text is None else options.text
                item = item._replace(words=_words(text, recognizer.lexicon))
            items.append(item)
        except TandemError as error:
            outcomes.fail(error)
    results = outcomes.of(items, lambda audio, own: recognizer.align(audio, [item.words or [] for item in own]))
    aligned = ((item, result) for item, result in results if result)
    if options.output:
        _write(aligned, options.output)
    else:
        for item, result in aligned:
            print(ctm(item.id, result.words), end="", flush=True)
    outcomes.finish()


def _words(text: str, lexicon: "Lexicon") -> list[str]:
    parts = (word if lexicon.knows(word) else without_punctuation(word) for word in normalize("NFC", text).split())
    return " ".join(parts).split()


def _write(aligned: Iterable[tuple[Item, "Aligned"]], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "words.ctm", "wb") as words, open(folder / "phones.ctm", "wb") as phones:
        for item, result in aligned:
            words.write(ctm(item.id, result.words).encode())
            phones.write(ctm(item.id, result.phones).encode())
            grid = textgrid({"words": result.words, "phones": result.phones}, result.seconds)
            (folder / f"{file_name(item.id)}.TextGrid").write_text(grid, "utf-8")
