"""``tandem adapt``."""

import json
import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING

from tandem.cli.inputs import Outcomes, scratch_folder
from tandem.cli.options import Request, make_parser, positive
from tandem.cli.transcripts import report_doubts, report_words, transcribed_items
from tandem.errors import TandemError
from tandem.export.output_folder import OutputFolder

if TYPE_CHECKING:
    from tandem.pipeline.model_card import Speech
    from tandem.recognizer.recognizer import Recognizer

log = logging.getLogger(__name__)

TAU = 20.0
ITERATIONS = 3


def adapt(arguments: list[str]) -> None:
    parser = make_parser(
        "adapt",
        "Save a model that is fitted to a little transcribed speech, or has other words, beams or weights.",
        usual_set="train",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="NEW", help="the new model's folder")
    parser.add_argument("--tau", type=float, default=TAU, help=f"frames that MAP's prior is worth (default: {TAU:g})")
    parser.add_argument("--iterations", type=positive, default=ITERATIONS, help=f"(default: {ITERATIONS})")
    parser.add_argument("--no-mllr", dest="mllr", action="store_false", help="do not transform the means before MAP")
    request = Request(parser, arguments)
    options = request.options
    has_speech = request.has_corpus or request.files
    if not 0 < options.tau < math.inf:
        parser.error("--tau must be above 0")
    if not (has_speech or request.search or request.language.is_given or options.cut_silence is not None):
        parser.error("give transcribed audio files, a corpus, or something to change such as --words")
    output = OutputFolder(options.output, kind="model", overwrite=options.overwrite)
    _check_output(output, Path(options.model))
    recognizer = request.load()
    if has_speech:
        _check_adaptable(recognizer, request.hub_name or options.model)
    recognizer = request.for_decoding(recognizer)
    outcomes = Outcomes()
    speech = None
    if has_speech:
        recognizer, speech = _adapted(request, recognizer, outcomes)
    with output.writing() as folder:
        recognizer.save(folder)
        _write_card(request, recognizer, speech, folder)
    print(f"The new model is in {options.output}")
    request.report_silence()
    outcomes.finish()


def _check_output(output: OutputFolder, model: Path) -> None:
    folder = output.path.resolve()
    if folder == model.resolve():
        raise TandemError(f"{output.path}: is the model itself, which would be lost. Give -o another folder.")
    if folder.is_file():
        raise TandemError(f"{output.path}: is a file. Give -o a folder.")
    if not output.overwrite and (_is_a_run(folder) or (folder.name == "model" and _is_a_run(folder.parent))):
        raise TandemError(
            f"{output.path}: belongs to a run, whose results.json describes the model that it trained. "
            "Give -o another folder, or add --overwrite to write there all the same."
        )
    output.check(["model.json", "tensors.safetensors"])


def _is_a_run(folder: Path) -> bool:
    """Whether ``folder`` holds the results of a training run. Those of ``tandem score`` name their model."""
    try:
        results = json.loads((folder / "results.json").read_bytes())
    except (OSError, ValueError):
        return False
    return isinstance(results, dict) and "system" in results and "model" not in results


def _check_adaptable(recognizer: "Recognizer", folder: str) -> None:
    from tandem.adaptation.supervised import gmms_in

    if not gmms_in(recognizer.model):
        raise TandemError(
            f"{folder}: its acoustic model is a {type(recognizer.model).__name__}, and only GMMs can be adapted to "
            "speech. Use a system such as lda_stc, sat or tandem, or train again with the new speech."
        )


def _adapted(request: Request, recognizer: "Recognizer", outcomes: Outcomes) -> tuple["Recognizer", "Speech"]:
    """The adapted model, and what its card says of the speech."""
    from tandem.adaptation.supervised import adapt_model
    from tandem.pipeline.model_card import Speech
    from tandem.recognizer.aligning import RecordingAligner

    options = request.options
    aligned = []
    utterances = []
    with scratch_folder() as scratch:
        items = transcribed_items(request, recognizer, recognizer.lexicon, scratch, outcomes)
        aligner = RecordingAligner(
            recognizer, [item.words or [] for item in items], pronounce=request.language.pronounce
        )
        for item, speech in outcomes.of(items, lambda recordings, _: recognizer.speech(recordings)):
            if speech is None:
                continue
            result = aligner.align(speech, item.words or [])
            if isinstance(result, TandemError):
                outcomes.fail(f"{item.name}: {result}")
                continue
            aligned.append((item, result))
            utterances.append((speech.frames, aligner.lexicon.encode(word.text for word in result.words)))
    if not aligned:
        raise TandemError("No utterance could be aligned, so there is nothing to adapt to. Check the transcripts.")
    report_words(aligner, aligned)
    report_doubts(aligned)
    minutes = sum(result.seconds for _, result in aligned) / 60
    log.info(f"Adapting to {len(aligned)} utterances, {minutes:.1f} minutes")
    model = adapt_model(
        recognizer.model,
        recognizer.hmm,
        lexicon=aligner.lexicon,
        utterances=utterances,
        engine=recognizer.engine,
        prior_frames=options.tau,
        iterations=options.iterations,
        mllr=options.mllr,
    )
    speakers = {item.speaker for item, _ in aligned}
    heard = Speech(name="Adaptation", minutes=round(minutes, 1), utterances=len(aligned), speakers=len(speakers))
    return request.with_guessed(recognizer.changed(model=model), aligner.guessed), heard


def _write_card(request: Request, recognizer: "Recognizer", speech: "Speech | None", folder: Path) -> None:
    from tandem.formats.hub import SavedModel
    from tandem.lm.causal_lm_files import SETTINGS
    from tandem.pipeline.model_card import write_adapted_card

    options = request.options
    neural_lm = SavedModel(options.neural_lm, options.neural_revision, SETTINGS) if options.neural_lm else None
    write_adapted_card(folder, recognizer, parent=Path(options.model), speech=speech, neural_lm=neural_lm)
