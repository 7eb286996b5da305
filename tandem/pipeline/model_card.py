"""The ``README.md`` of an exported model, with the metadata that the Hugging Face Hub reads.

It holds kinds, counts and public names, and never a path, a speaker's name or a word of the transcripts.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from tandem import __version__
from tandem.config.job import Job
from tandem.corpora.utterances import Utterance
from tandem.encoders import checkpoint
from tandem.errors import some
from tandem.features.external import ComputedElsewhere
from tandem.formats.hub import CARD, SavedModel, card_metadata
from tandem.lexicon.lexicon import RESERVED_PHONES
from tandem.lm import causal_lm_files
from tandem.recognizer.recognizer import Recognizer
from tandem.reports.tables import Figure, Table, markdown_text
from tandem.steps.base import Runner
from tandem.steps.data import Split
from tandem.steps.encoders import Pretrained
from tandem.steps.keys import every_step
from tandem.steps.untranscribed import Untranscribed

TASK = "automatic-speech-recognition"
ORIGIN_KEY = "tandem"  # of the metadata
USERS_KEYS = ("language", "license", "license_name", "license_link", "datasets")  # which only the user can give
NEURAL_LM = "Neural language model"
MOST_UNITS = 200  # that are listed


class Speech(BaseModel):
    """One set of utterances that a model has learnt from."""

    name: str
    minutes: float
    utterances: int
    speakers: int
    synthetic: bool = False

    @classmethod
    def of(cls, name: str, utterances: Sequence[Utterance], synthetic: bool = False) -> "Speech":
        minutes = round(sum(utterance.seconds for utterance in utterances) / 60, 1)
        speakers = len({utterance.speaker for utterance in utterances})
        return cls(name=name, minutes=minutes, utterances=len(utterances), speakers=speakers, synthetic=synthetic)


class Part(BaseModel):
    """A pretrained model whose weights a model holds. Its ``name`` on the Hub is None if it came from a folder."""

    role: str
    name: str | None
    licence: str | None

    @classmethod
    def of(cls, role: str, model: SavedModel) -> "Part":
        return cls(role=role, name=None if model.folder else model.name, licence=model.licence())


class Origin(BaseModel):
    """How a model was made, which its weights do not tell. The metadata keep it for the cards of adapted models."""

    system: str = ""
    speech: list[Speech] = []
    parts: list[Part] = []
    plugins: list[str] = []

    @classmethod
    def of_run(cls, job: Job, runner: Runner, recognizer: Recognizer) -> "Origin":
        steps = every_step(job.system)
        splits = {runner.key(step): step for step in steps if isinstance(step, Split) and step.set != "dev"}
        speech = [
            Speech.of(f"{split.corpus.title}, {split.set}", runner.get(split).utterances, split.corpus.synthetic)
            for split in splits.values()
        ]
        if untranscribed := next((step for step in steps if isinstance(step, Untranscribed)), None):
            speech.append(Speech.of("Without transcripts", runner.get(untranscribed).utterances))
        offered = (step for step in steps if isinstance(step, Pretrained))
        chosen = (step if isinstance(step.model, str) else runner.resolve(step) for step in offered)
        encoders = dict.fromkeys((str(step.model), step.revision) for step in chosen)
        parts = [Part.of("Encoder", SavedModel(*encoder, checkpoint.SETTINGS)) for encoder in encoders]
        if recognizer.neural and job.decode.neural_lm:
            neural_lm = SavedModel(job.decode.neural_lm, job.decode.neural_revision, causal_lm_files.SETTINGS)
            parts.append(Part.of(NEURAL_LM, neural_lm))
        return cls(system=job.name, speech=speech, parts=parts, plugins=list(job.plugins))


def write_card(
    folder: Path,
    recognizer: Recognizer,
    origin: Origin,
    results: Mapping[str, Any] | None = None,
    users_metadata: Mapping[str, Any] | None = None,
) -> None:
    """Write the card into a model's ``folder``.

    Args:
        folder: Where ``recognizer`` is saved.
        recognizer: The model.
        origin: How it was made.
        results: The content of ``results.json``, if this very model was scored.
        users_metadata: Further metadata, such as the licence.
    """
    sections = {
        "Use": _use(recognizer, origin),
        "Training data": _training_data(recognizer, origin),
        "Units": _units(recognizer),
        "Error rates": _error_rates(results),
        "Licence": _licence(origin),
    }
    title = "Speech recogniser" if recognizer.has_words else "Forced aligner"
    text = f"# {title}: {markdown_text(origin.system or 'a model of Tandem')}\n"
    text += "".join(f"\n## {heading}\n\n{content.strip()}\n" for heading, content in sections.items())
    metadata = {**(users_metadata or {}), **_metadata(origin, results)}
    header = yaml.safe_dump(metadata, sort_keys=False, allow_unicode=True)
    (folder / CARD).write_bytes(f"---\n{header}---\n\n{text}".encode(errors="replace"))


def write_adapted_card(
    folder: Path, recognizer: Recognizer, parent: Path, speech: Speech | None, neural_lm: SavedModel | None
) -> None:
    """Write the card of a model that ``tandem adapt`` made. It has the origin of its parent, and no error rates.

    Args:
        folder: Where ``recognizer`` is saved.
        recognizer: The new model.
        parent: The folder of the model that it was made from, which need not have a card.
        speech: Any that it was adapted to.
        neural_lm: Any that it was given.
    """
    metadata = card_metadata(parent / CARD)
    try:
        origin = Origin.model_validate(metadata.get(ORIGIN_KEY))
    except ValidationError:
        origin = Origin()
    if speech:
        origin.speech.append(speech)
    if neural_lm or not recognizer.neural:
        origin.parts = [part for part in origin.parts if part.role != NEURAL_LM]
    if neural_lm:
        origin.parts.append(Part.of(NEURAL_LM, neural_lm))
    write_card(folder, recognizer, origin, users_metadata={key: metadata[key] for key in USERS_KEYS if key in metadata})


def _metadata(origin: Origin, results: Mapping[str, Any] | None) -> dict[str, Any]:
    metadata: dict[str, Any] = {"library_name": "tandem-asr", "pipeline_tag": TASK, "tags": ["tandem-asr", "hmm"]}
    if names := [part.name for part in origin.parts if part.name and "/" in part.name]:
        metadata["base_model"] = names
    if results and results["sets"]:
        scored = [
            {
                "task": {"type": TASK},
                "dataset": {"type": results["data"], "name": results["data"], "split": name},
                "metrics": [{"type": kind, "value": value} for kind, value in _rates(scores).items()],
            }
            for name, scores in results["sets"].items()
        ]
        metadata["model-index"] = [{"name": origin.system, "results": scored}]
    return metadata | {ORIGIN_KEY: origin.model_dump()}


def _rates(scores: Mapping[str, Any]) -> dict[str, float]:
    """Where a corpus is scored in characters, its ``wer`` counts those."""
    return {"wer": scores.get("word_wer", scores["wer"]), "cer": scores["cer"]}


def _use(recognizer: Recognizer, origin: Origin) -> str:
    lines = [
        f"It needs Tandem {__version__} or later, installed from its source. `MODEL` is this folder, or its name "
        "on the Hugging Face Hub. The model is JSON and tensors, and loading it runs none of its own code.\n"
    ]
    if origin.plugins:
        lines.append(f"It was trained with plugins, which `--plugin` names: {markdown_text(some(origin.plugins))}.\n")
    if any(isinstance(part, ComputedElsewhere) for part in recognizer.stream.modules()):
        return "\n".join([*lines, "Another program computed its features, so it cannot read audio."])
    lines.append(f"Audio of any sample rate is resampled to {recognizer.timing.sample_rate} Hz.\n")
    align = "tandem align MODEL a.wav -o aligned    # with its transcript in a.txt"
    if not recognizer.has_words:
        return "\n".join([*lines, "```sh", align, "```"])
    commands = ["tandem transcribe MODEL a.wav", "tandem transcribe MODEL a.wav --format srt > a.srt", align]
    program = [
        "from tandem import Recognizer\n",
        'for word in Recognizer.load("MODEL").transcribe_words("a.wav"):',
        "    print(word.text, word.start, word.end, word.confidence)",
    ]
    return "\n".join([*lines, "```sh", *commands, "```\n", "```python", *program, "```"])


def _training_data(recognizer: Recognizer, origin: Origin) -> str:
    rows = [
        [part.name + (" (synthetic speech)" if part.synthetic else ""), part.minutes, part.utterances, part.speakers]
        for part in origin.speech
    ]
    paragraphs = [Table(["Speech", "Minutes", "Utterances", "Speakers"], rows).markdown()] if rows else []
    if not origin.system:
        paragraphs.append("It was adapted from a model whose training is not recorded.\n")
    held = "its lexicon, and the n-grams of its language model" if recognizer.has_words else "its lexicon"
    return "\n".join([*paragraphs, f"The model holds no audio. It does hold {held}, which anyone who has it can read."])


def _units(recognizer: Recognizer) -> str:
    hmm = recognizer.hmm
    units = hmm.phones[len(RESERVED_PHONES) :]
    vocabulary = f"Its lexicon has {len(recognizer.lexicon.numbers):,} words"
    if recognizer.pieces:
        vocabulary += ", and it builds other words from pieces"
    return (
        f"The acoustic model is of the kind {markdown_text(type(recognizer.model).__name__)}, with "
        f"{hmm.num_states:,} tied states. {vocabulary}. Words are made of these {len(units):,} phones or letters:\n\n"
        f"    {some(units, MOST_UNITS)}"
    )


def _error_rates(results: Mapping[str, Any] | None) -> str:
    if not (results and results["sets"]):
        return "None were measured. `tandem score MODEL data=... -o DIR` does that."
    rows = [
        [name, scores.get("word_count", scores["words"]), *(Figure(2, rate) for rate in _rates(scores).values())]
        for name, scores in results["sets"].items()
    ]
    speech = "synthetic speech" if results["synthetic"] else "the speech"
    return (
        f"{Table(['Set', 'Words', 'WER, %', 'CER, %'], rows).markdown()}\n"
        f"They are measured on {speech} of data={markdown_text(results['data'])}, and other speech may have far more "
        "errors. Any tuning was done on dev."
    )


def _licence(origin: Origin) -> str:
    terms = (
        "The terms of the training data may bind this model. Its own licence is the `license` of the metadata, if any."
    )
    if not origin.parts:
        return terms
    rows = [[part.role, part.name or "From a folder", part.licence or "Unknown: see its card"] for part in origin.parts]
    table = Table(["Part", "Model", "Licence"], rows).markdown()
    return f"{terms}\n\nIt holds weights of these pretrained models, whose licences apply to them:\n\n{table}"
