"""``tandem transcribe``."""

import json

from tandem.cli.inputs import Outcomes, make_parser, open_inputs


def transcribe(arguments: list[str]) -> None:
    parser = make_parser("transcribe", "Print each file's path, a tab, and its words.")
    parser.add_argument(
        "--format",
        default="text",
        choices=["text", "ctm", "json"],
        help="ctm and json (a line a file) have times and confidences",
    )
    options = parser.parse_intermixed_args(arguments)
    from tandem.data.timings import ctm

    (recognizer, items), outcomes = open_inputs(options, options.format == "ctm"), Outcomes()
    for item, words in outcomes.of(items, lambda recordings, _: recognizer.recognize(recordings)):
        text = " ".join(word.text for word in words)
        if options.format == "ctm":
            print(ctm(item.id, words), end="", flush=True)
        elif options.format == "json":
            print(
                json.dumps({"audio": item.name, "text": text, "words": [word._asdict() for word in words]}), flush=True
            )
        else:
            print(f"{item.name}\t{text}", flush=True)
    outcomes.finish()
