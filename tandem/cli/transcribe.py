"""``tandem transcribe``."""

import json
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.audio.timed import Timed
from tandem.cli.inputs import Item, Outcomes, read_items, scratch_folder
from tandem.cli.options import Request, add_lattice_options, make_parser
from tandem.export.timed_words import ctm, sorted_ctm

if TYPE_CHECKING:
    from tandem.recognizer.recognizer import Recognizer

Results = Iterator[tuple[Item, list[Timed] | None]]


def transcribe(arguments: list[str]) -> None:
    parser = make_parser("transcribe", "Print each file's path, a tab, and its words.")
    parser.add_argument(
        "--format",
        default="text",
        choices=["text", "ctm", "json"],
        help="ctm and json (a line a file) have times and confidences",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="for lattices and N-best lists")
    add_lattice_options(parser)
    request = Request(parser, arguments)
    options = request.options
    if bool(options.output) != bool(options.lattices or options.nbest):
        parser.error("-o DIR and --lattices or --nbest go together; the words themselves are printed")
    recognizer = request.load()
    outcomes = Outcomes()
    with scratch_folder() as scratch:
        items = read_items(request, recognizer, scratch, need_ids=options.format == "ctm" or bool(options.output))
        recognizer = request.for_decoding(recognizer)
        if options.output:
            results = _writing_lattices(request, recognizer, items, outcomes)
        else:
            results = outcomes.of(items, lambda recordings, _: recognizer.recognize(recordings))
        if options.format == "ctm" and request.has_corpus:
            print(sorted_ctm((item.place, words or []) for item, words in results), end="", flush=True)
        else:
            _print_in_order(items, results, options.format)
    outcomes.finish()


def _writing_lattices(request: Request, recognizer: "Recognizer", items: Sequence[Item], outcomes: Outcomes) -> Results:
    files = request.lattice_files(recognizer)
    for item, result in outcomes.of(items, lambda recordings, _: recognizer.decode(recordings)):
        if result:
            files.add(item.id, result.lattice)
        yield item, result and result.words


def _print_in_order(items: Sequence[Item], results: Results, form: str) -> None:
    """In the order given, though the ``results`` come speaker by speaker."""
    done = {}
    waiting = deque(items)
    for item, words in results:
        done[id(item)] = "" if words is None else _shown(item, words, form)
        while waiting and id(waiting[0]) in done:
            print(done.pop(id(waiting.popleft())), end="", flush=True)


def _shown(item: Item, words: list[Timed], form: str) -> str:
    text = " ".join(word.text for word in words)
    if form == "text":
        return f"{item.name}\t{text}\n"
    place = item.place
    words = place.on_recording(words)
    if form == "ctm":
        return ctm(place.recording, words, place.channel)
    line: dict[str, Any] = {"audio": item.name, "text": text, "words": [word._asdict() for word in words]}
    if place.recording_seconds is not None:
        line |= {"recording": place.recording, "channel": place.channel + 1}
    return json.dumps(line) + "\n"
