"""``tandem extract``."""

from pathlib import Path

from tandem.cli.inputs import Outcomes, make_parser, open_inputs


def extract(arguments: list[str]) -> None:
    parser = make_parser("extract", "Write the features that a system's back end models.")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--format", default="kaldi", choices=["kaldi", "htk", "numpy", "lhotse"])
    options = parser.parse_intermixed_args(arguments)
    from tandem.data.feature_files import WRITERS, Extracted

    (recognizer, items), outcomes = open_inputs(options), Outcomes()
    options.output.mkdir(parents=True, exist_ok=True)
    results = outcomes.of(items, lambda recordings, _: recognizer.features(recordings))
    utterances = (
        Extracted(item.id, result[0].cpu().numpy(), item.speaker, item.words) for item, result in results if result
    )
    print(WRITERS[options.format](utterances, options.output.absolute(), recognizer.timing))
    outcomes.finish()
