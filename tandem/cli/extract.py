"""``tandem extract``."""

from pathlib import Path

from tandem.cli.inputs import Outcomes, read_items, scratch_folder
from tandem.cli.options import Request, make_parser


def extract(arguments: list[str]) -> None:
    parser = make_parser("extract", "Write the features that a system's back end models.", search=[])
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--format", default="kaldi", choices=["kaldi", "htk", "numpy", "lhotse"])
    request = Request(parser, arguments)
    from tandem.export.feature_files import WRITERS, Extracted

    options = request.options
    recognizer = request.load()
    if options.lexicon or options.words or options.lm:
        recognizer = request.for_features(recognizer, "The choice of words and language model")
    outcomes = Outcomes()
    with scratch_folder() as scratch:
        items = read_items(request, recognizer, scratch)
        options.output.mkdir(parents=True, exist_ok=True)
        results = outcomes.of(items, lambda recordings, _: recognizer.features(recordings))
        utterances = (
            Extracted(item.id, result[0].cpu().numpy(), item.speaker, item.words) for item, result in results if result
        )
        print(WRITERS[options.format](utterances, options.output.absolute(), recognizer.timing))
    outcomes.finish()
