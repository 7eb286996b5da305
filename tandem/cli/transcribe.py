"""``tandem transcribe``."""

import json
from collections import deque

from tandem.cli.inputs import Item, Outcomes, make_parser, open_inputs
from tandem.data.timings import Timed, ctm


def transcribe(arguments: list[str]) -> None:
    parser = make_parser("transcribe", "Print each file's path, a tab, and its words.")
    parser.add_argument(
        "--format",
        default="text",
        choices=["text", "ctm", "json"],
        help="ctm and json (a line a file) have times and confidences",
    )
    options = parser.parse_intermixed_args(arguments)
    (recognizer, items), outcomes = open_inputs(options, options.format == "ctm"), Outcomes()

    def show(item: Item, words: list[Timed]) -> str:
        text = " ".join(word.text for word in words)
        if options.format == "json":
            return json.dumps({"audio": item.name, "text": text, "words": [word._asdict() for word in words]}) + "\n"
        return ctm(item.id, words) if options.format == "ctm" else f"{item.name}\t{text}\n"

    done, waiting = {}, deque(items)
    for item, words in outcomes.of(items, lambda recordings, _: recognizer.recognize(recordings)):
        done[id(item)] = "" if words is None else show(item, words)
        while waiting and id(waiting[0]) in done:  # in the order given, though speakers may alternate
            print(done.pop(id(waiting.popleft())), end="", flush=True)
    outcomes.finish()
