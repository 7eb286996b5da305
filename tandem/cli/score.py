"""``tandem score``."""

import glob
import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.cli.inputs import cut_place, read_sets, scratch_folder
from tandem.cli.options import OPTION_OF_KEY, Request, add_lattice_options, make_parser
from tandem.cli.table import print_results
from tandem.corpora.listing import as_id
from tandem.errors import TandemError
from tandem.evaluation.references import plain_words
from tandem.export.timed_words import sorted_ctm

if TYPE_CHECKING:
    from tandem.pipeline.scoring import CorpusSet
    from tandem.recognizer.recognizer import Recognizer
    from tandem.search.lattice import Lattice


def score(arguments: list[str]) -> None:
    parser = make_parser("score", "Decode a corpus with an exported model, and count the errors.", files=False)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="for transcripts and results")
    parser.add_argument(
        "--tune", nargs="?", const="dev", metavar="SET", help="choose the weights and calibrate on this set, or on dev"
    )
    parser.add_argument("--name", help="of the system in results.json (default: that of the model's run)")
    add_lattice_options(parser)
    with _collected_warnings() as warnings:
        request = Request(parser, arguments)
        options = request.options
        if not request.has_corpus:
            parser.error("give a corpus, as in data=folder data.root=DIR")
        if options.tune and (options.tune.startswith("test") or options.tune == "all"):
            raise TandemError(f"--tune {options.tune}: weights must not be chosen on test data. Name a dev set.")
        if (options.output / ".hydra" / "config.yaml").exists() or (options.output / "model" / "model.json").exists():
            raise TandemError(f"{options.output}: is a run's folder, whose results would be lost. Give -o another.")
        with scratch_folder() as scratch:
            results = _score(request, scratch, warnings)
    print_results([results])
    print(f"Transcripts and results.json are in {options.output}")


def _score(request: Request, scratch: Path, warnings: Sequence[str]) -> dict[str, Any]:
    from tandem.export.output_folder import OutputFolder
    from tandem.pipeline.results import write_results
    from tandem.pipeline.scoring import CorpusSet

    options = request.options
    job = request.job
    assert job
    recognizer = request.load()
    names = [options.tune, *(options.sets or [options.usual_set])] if options.tune else options.sets or []
    corpus = job.data
    if "data.unit" not in request.keys and corpus.unit == "words":
        corpus = corpus.varied(unit=recognizer.unit)
    sets = {
        name: CorpusSet(corpus, name, cuts, scratch)
        for name, cuts in read_sets(request, names, recognizer, scratch).items()
    }
    if options.tune and options.tune not in sets:
        raise TandemError(f"--tune {options.tune}: there is no such set. Choose from {', '.join(sets)}.")
    output = OutputFolder(options.output, kind="results", overwrite=options.overwrite)
    output.check(_file_patterns(request, recognizer, sets))

    lattices = {}
    if options.tune:
        dev = sets[options.tune]
        recognizer = request.for_decoding(recognizer, [plain_words(utterance.words) for utterance in dev.utterances])
        recognizer, lattices[dev.name] = dev.tuned(recognizer)
    else:
        recognizer = request.for_decoding(recognizer)
    lattices |= {name: part.lattices(recognizer) for name, part in sets.items() if name not in lattices}
    decoded = {name: part.read_off(recognizer, lattices[name]) for name, part in sets.items()}
    if options.tune:
        recognizer = recognizer.changed(calibration=decoded[options.tune].calibration())
    if recognizer.silence_log is not None:
        recognizer.silence_log.extend(part.silence for part in decoded.values())
    request.report_silence()

    with output.writing() as folder:
        for name, part in sets.items():
            _write_timed(request, recognizer, part, lattices[name], folder)
        _write_overrides(request, folder)
        return write_results(
            folder,
            options.name or request.hub_name or _system_name(Path(options.model)),
            corpus,
            recognizer,
            decoded,
            engine=recognizer.engine.name,
            model=request.hub_name or str(Path(options.model).absolute()),
            tuned_on=options.tune,
            steps=[],
            warnings=list(dict.fromkeys(warnings)),
        )


def _file_patterns(request: Request, recognizer: "Recognizer", sets: Mapping[str, "CorpusSet"]) -> Iterator[str]:
    """The files that will be written, as patterns for ``glob``."""
    yield from ("results.json", "utterances.json", ".hydra/overrides.yaml")
    for name, part in sets.items():
        yield from (glob.escape(f"{name}.{suffix}") for suffix in ("ref.trn", "hyp.trn", "ctm"))
        yield from request.lattice_files(recognizer, f"{name}.").patterns(as_id(cut.id) for cut in part.cuts)


def _write_timed(
    request: Request, recognizer: "Recognizer", part: "CorpusSet", lattices: Sequence["Lattice"], folder: Path
) -> None:
    """The set's CTM, and any lattices and N-best lists."""
    options = request.options
    words = map(recognizer.timed_words, lattices, part.timelines)
    (folder / f"{part.name}.ctm").write_bytes(sorted_ctm(zip(map(cut_place, part.cuts), words)).encode())
    if options.lattices or options.nbest:
        ids = (as_id(cut.id) for cut in part.cuts)
        word_lattices = (recognizer.word_lattice([piece]) for piece in zip(lattices, part.timelines))
        request.lattice_files(recognizer, f"{part.name}.").write(zip(ids, word_lattices), folder)


def _write_overrides(request: Request, folder: Path) -> None:
    """Where a run has them: ``tandem report`` names results of one system by those that differ."""
    options = request.options
    unnamed = ("name", "decode.sets", "overwrite")
    given = {key: getattr(options, name) for key, name in OPTION_OF_KEY.items() if key not in unnamed}
    given |= {"model": request.hub_name or options.model, "words": ",".join(map(str, options.words)) or None}
    others = [override for override, key in zip(request.overrides, request.keys) if key not in OPTION_OF_KEY]
    overrides = others + [f"{key}={value}" for key, value in given.items() if value is not None]
    (folder / ".hydra").mkdir()
    lines = json.dumps(overrides, indent=0, ensure_ascii=False)  # JSON is YAML
    (folder / ".hydra" / "overrides.yaml").write_text(lines, "utf-8", errors="replace")


def _system_name(model: Path) -> str:
    """That of the run whose ``model`` folder this is, or else the folder's."""
    model = model.resolve()
    if model.name == "model":
        with suppress(OSError, ValueError, LookupError, TypeError):
            return str(json.loads((model.parent / "results.json").read_text("utf-8"))["system"])
    return model.name


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    collector = _Collector()
    logging.getLogger("tandem").addHandler(collector)
    try:
        yield collector.messages
    finally:
        logging.getLogger("tandem").removeHandler(collector)
