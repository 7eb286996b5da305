"""``tandem align``."""

from contextlib import ExitStack
from pathlib import Path

from tandem.cli.inputs import Outcomes, make_parser, open_inputs
from tandem.data.folder import file_name, transcript_beside
from tandem.errors import TandemError
from tandem.text import without_punctuation


def align(arguments: list[str]) -> None:
    parser = make_parser(
        "align", "Find the times of words and phones. A file's transcript is the .txt or .lab beside it."
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="for words.ctm, phones.ctm and TextGrids (default: print the words' CTM)",
    )
    parser.add_argument("--text", help="the transcript of a single file")
    parser.add_argument("--encoding", help="of transcripts that are not Unicode")
    options = parser.parse_intermixed_args(arguments)
    from tandem.data.timings import ctm, textgrid
    from tandem.hmm.lexicon import RESERVED_PHONES, SILENCE

    (recognizer, listed), outcomes, items = open_inputs(options), Outcomes(), []
    if options.text is not None and len(listed) > 1:
        parser.error("--text goes with a single file")
    for item in listed:
        try:
            if item.words is None:
                text = transcript_beside(Path(item.name), options.encoding)[0] if options.text is None else options.text  # type: ignore[index]
                words = [
                    [word] if recognizer.lexicon.knows(word) else without_punctuation(word).split()
                    for word in text.split()
                ]
                item = item._replace(words=[word for own in words for word in own])
            items.append(item)
        except TandemError as error:
            outcomes.fail(error)
    with ExitStack() as stack:
        if folder := options.output:
            folder.mkdir(parents=True, exist_ok=True)
            files = {
                tier: stack.enter_context(open(folder / f"{tier}.ctm", "w", encoding="utf-8"))
                for tier in ("words", "phones")
            }
        for item, aligned in outcomes.of(
            items, lambda audio, own: recognizer.align(audio, [o.words or [] for o in own])
        ):
            tiers = {
                "words": aligned.words,
                "phones": [own for own in aligned.phones if own.text != RESERVED_PHONES[SILENCE]],
            }
            if folder:
                for tier, file in files.items():
                    file.write(ctm(item.id, tiers[tier]))
                (folder / f"{file_name(item.id)}.TextGrid").write_text(textgrid(tiers, aligned.seconds), "utf-8")
            else:
                print(ctm(item.id, aligned.words), end="", flush=True)
    outcomes.finish()
