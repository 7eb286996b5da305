"""``tandem extract``."""

import glob
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from tandem.cli.inputs import Item, Outcomes, read_items, scratch_folder
from tandem.cli.options import Request, make_parser
from tandem.corpora.folder import file_name
from tandem.export.output_folder import OutputFolder, model_checksum


class Files(NamedTuple):
    """A format's files that are ``shared`` by all utterances, and the ``suffix`` of each one's own, if it has any."""

    shared: tuple[str, ...]
    suffix: str | None


FORMATS = {
    "kaldi": Files(("feats.ark", "feats.scp"), suffix=None),
    "htk": Files(("htk.scp",), suffix=".htk"),
    "numpy": Files((), suffix=".npy"),
    "lhotse": Files(("cuts.jsonl.gz",), suffix=".npy"),
}


def extract(arguments: list[str]) -> None:
    parser = make_parser("extract", "Write the features that a system's back end models.", search=[])
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--format", default="kaldi", choices=list(FORMATS))
    request = Request(parser, arguments)
    from tandem.export.feature_files import WRITERS, Extracted

    options = request.options
    recognizer = request.load()
    if request.language.changes_graph:
        recognizer = request.for_features(recognizer, "The choice of words and language model")
    source = model_checksum(Path(options.model))
    output = OutputFolder(options.output, kind="features", source=source, overwrite=options.overwrite)
    outcomes = Outcomes()
    with scratch_folder() as scratch:
        items = read_items(request, recognizer, scratch)
        output.check(_files_of(options.format, items))
        results = outcomes.of(items, lambda recordings, _: recognizer.features(recordings))
        utterances = (
            Extracted(item.id, result[0].cpu().numpy(), item.speaker, item.words) for item, result in results if result
        )
        if first := next(utterances, None):  # if all fail, an earlier result stays whole
            with output.writing() as folder:
                index = WRITERS[options.format](chain([first], utterances), folder, recognizer.timing)
            print(index)
    request.report_silence()
    outcomes.finish()


def _files_of(form: str, items: Sequence[Item]) -> list[str]:
    """The glob patterns of the files that the format ``form`` has for ``items``."""
    files = FORMATS[form]
    if files.suffix is None:
        return list(files.shared)
    return [*files.shared, *(glob.escape(file_name(item.id) + files.suffix) for item in items)]
