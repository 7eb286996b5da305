"""``tandem transcribe``."""

import json
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.cli.inputs import Item, Outcomes, read_items, scratch_folder
from tandem.cli.options import Request, add_lattice_options, make_parser
from tandem.errors import TandemError
from tandem.export.timed_words import ctm, sorted_ctm

if TYPE_CHECKING:
    from tandem.cli.transcript_files import TranscriptFiles
    from tandem.export.output_folder import OutputFolder
    from tandem.recognizer.recognizer import Recognition, Recognizer

Results = Iterator[tuple[Item, "Recognition | None"]]

FILE_SUFFIXES = {"srt": ".srt", "vtt": ".vtt", "textgrid": ".TextGrid", "eaf": ".eaf"}
"""The formats that have a file for each recording."""


def transcribe(arguments: list[str]) -> None:
    parser = make_parser("transcribe", "Print each file's path, a tab, and its words.")
    parser.add_argument(
        "--format",
        default="text",
        choices=["text", "ctm", "json", *FILE_SUFFIXES],
        help="ctm and json have times and confidences; the last four are subtitles, and files of Praat and ELAN",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="for those four, lattices and N-best lists")
    add_lattice_options(parser)
    request = Request(parser, arguments)
    options = request.options
    with_lattices = bool(options.lattices or options.nbest)
    if with_lattices and not options.output:
        parser.error("--lattices and --nbest need -o DIR")
    if options.output and not (with_lattices or options.format in FILE_SUFFIXES):
        parser.error(f"--format {options.format} is printed. -o DIR is for other formats, --lattices and --nbest")
    recognizer = request.load()
    outcomes = Outcomes()
    with scratch_folder() as scratch:
        need_ids = options.format not in ("text", "json") or with_lattices
        items = read_items(request, recognizer, scratch, need_ids)
        files = _transcript_files(request, recognizer, items) if options.format in FILE_SUFFIXES else None
        recognizer = request.for_decoding(recognizer)
        recognizer.prepare()

        def decode(recordings: Sequence[Any], _: list[Item]) -> Iterator["Recognition | TandemError"]:
            return recognizer.decode(recordings, with_lattices=with_lattices)

        results = outcomes.of(items, decode, threaded=True)
        if files:
            results = files.writing(results)
        elif options.format == "ctm" and request.has_corpus:
            results = _printing_sorted_ctm(results)
        else:
            results = _printing_in_order(items, results, options.format, recognizer)
        if with_lattices:
            _write_lattices(request, recognizer, items, results)
        else:
            deque(results, maxlen=0)
    request.report_silence()
    outcomes.finish()


def _output_folder(request: Request, kind: str) -> "OutputFolder":
    from tandem.export.output_folder import OutputFolder, model_checksum

    options = request.options
    return OutputFolder(options.output, kind, source=model_checksum(Path(options.model)), overwrite=options.overwrite)


def _transcript_files(request: Request, recognizer: "Recognizer", items: Sequence[Item]) -> "TranscriptFiles":
    """What will be written, once it is known that nothing of the user's is in its way."""
    from tandem.cli.transcript_files import TranscriptFiles

    options = request.options
    if not options.output and len({item.place.recording for item in items}) > 1:
        request.parser.error(f"--format {options.format} has a file for each recording. For several, give -o DIR")
    output = _output_folder(request, kind=options.format) if options.output else None
    files = TranscriptFiles(FILE_SUFFIXES[options.format], recognizer.text, output)
    files.check(items)
    return files


def _write_lattices(request: Request, recognizer: "Recognizer", items: Sequence[Item], results: Results) -> None:
    output = _output_folder(request, kind="lattices")
    files = request.lattice_files(recognizer)
    output.check(files.patterns(item.id for item in items))
    lattices = ((item.id, result.lattice) for item, result in results if result and result.lattice)
    first = next(lattices, None)
    if first is None:
        raise TandemError(f"Nothing could be recognised, so {output.path} is left as it was.")
    with output.writing() as folder:
        files.write(chain([first], lattices), folder)


def _printing_sorted_ctm(results: Results) -> Results:
    """Pass the ``results`` on, and print the words of all at the end, as sclite needs them."""
    placed = []
    for item, result in results:
        placed.append((item.place, result.words if result else []))
        yield item, result
    print(sorted_ctm(placed), end="", flush=True)


def _printing_in_order(items: Sequence[Item], results: Results, form: str, recognizer: "Recognizer") -> Results:
    """Pass the ``results`` on, which come speaker by speaker, and print them in the order of ``items``."""
    from tqdm import tqdm

    done = {}
    waiting = deque(items)
    for item, result in results:
        done[id(item)] = _shown(item, result, form, recognizer) if result else ""
        while waiting and id(waiting[0]) in done:
            with tqdm.external_write_mode():  # takes a progress bar off the terminal meanwhile
                print(done.pop(id(waiting.popleft())), end="", flush=True)
        yield item, result


def _shown(item: Item, result: "Recognition", form: str, recognizer: "Recognizer") -> str:
    text = recognizer.text(word.text for word in result.words)
    if form == "text":
        return f"{item.name}\t{text}\n"
    place = item.place
    words = place.on_recording(result.words)
    if form == "ctm":
        return ctm(place.recording, words, place.channel)
    line: dict[str, Any] = {"audio": item.name, "text": text, "words": [word._asdict() for word in words]}
    if recognizer.pieces:
        for word in line["words"]:
            word["new"] = recognizer.is_new(word["text"])
    line["silence_cut_seconds"] = round(result.silence.cut_seconds, 2)
    if place.recording_seconds is not None:
        line |= {"recording": place.recording, "channel": place.channel + 1}
    return json.dumps(line) + "\n"
