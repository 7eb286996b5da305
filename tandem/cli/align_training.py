"""``--train`` of ``tandem align`` and ``tandem segment``: a model that is trained on the corpus that it is to align."""

import argparse
import json
import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.cli.inputs import Item, cut_item
from tandem.cli.options import Request
from tandem.config.paths import quote_paths
from tandem.corpora.listing import of_any_length
from tandem.evaluation.references import plain_words

if TYPE_CHECKING:
    from tandem.config.job import Job
    from tandem.pipeline.runner import StoreRunner

MODEL_FOLDER = "model"
MODEL_FILES = (f"{MODEL_FOLDER}/model.json", f"{MODEL_FOLDER}/tensors.safetensors")  # an edited card stops nothing
SYSTEM = "aligner"
KEY_OF_FLAG = {name: f"data.{name}" for name in ("lexicon", "pronounce", "g2p", "encoding", "cut_silence")}
"""These flags count for training too."""
REFUSED_FLAGS = ("sets", "text", "speakers", "one_speaker", "lm", "lm_text", "lm_order", "graph_ngrams")
ROUGH_CUTS = (
    "~steps.train",
    "+steps.train={kind:rough_cuts,data:{kind:split,corpus:${data},set:train},lexicon:${steps.lexicon}}",
)
"""The overrides by which any system trains on long recordings."""


def asks_to_train(arguments: Sequence[str]) -> bool:
    """argparse takes any start of ``--train``."""
    return any(argument.startswith("--tr") for argument in arguments)


class TrainingRequest(Request):
    """A command line with ``--train``, which takes all the keys of a run that training reads.

    Args:
        parser: The command's own.
        arguments: They name no model.
        every_set: Whether the corpus's dev and test sets are taken too.
    """

    job: "Job"

    def __init__(self, parser: argparse.ArgumentParser, arguments: Sequence[str], every_set: bool = True) -> None:
        self.every_set = every_set
        super().__init__(parser, [MODEL_FOLDER, *arguments])  # in the place of the model, which is yet to be trained
        if not self.has_corpus:
            parser.error(f"--train takes a corpus and no model: {parser.prog} --train data=folder data.root=DIR -o OUT")
        if refused := [name for name in REFUSED_FLAGS if getattr(self.options, name, None)]:
            parser.error(
                f"--train takes all the utterances, transcripts and speakers of the corpus, and no language model. "
                f"Leave out {refused[0]}"
            )
        self.options.pronounce = self.options.pronounce or self.job.data.pronounce
        self.options.g2p = None  # the model's lexicon will have the guesses
        for name in ("tandem.pipeline", "tandem.steps.rough_cuts"):
            logging.getLogger(name).setLevel(logging.INFO)

    def items(self) -> list[Item]:
        """All utterances of the corpus, with their words."""
        from tandem.pipeline.aligner_training import every_utterance
        from tandem.steps.rough_cuts import LONGEST_TRAINED_WHOLE

        with of_any_length():
            cuts = every_utterance(self.job, self._runner)
        if any(cut.duration > LONGEST_TRAINED_WHOLE for cut in cuts):
            self.overrides += ROUGH_CUTS
            self.job = self._compose_for_training()
        return [item._replace(words=plain_words(item.words or [])) for item in map(cut_item, cuts)]

    def train(self, folder: Path) -> None:
        """Save the model in ``folder``, from where ``load`` then takes it."""
        from tandem.pipeline.aligner_training import train_aligner
        from tandem.pipeline.model_card import Origin, write_card

        recognizer = train_aligner(self.job, self._runner, self.options.output)
        recognizer.save(folder)
        write_card(folder, recognizer, Origin.of_run(self.job, self._runner, recognizer))
        self.options.model = folder

    @cached_property
    def _runner(self) -> "StoreRunner":
        from tandem.pipeline.runner import make_runner

        return make_runner(self.job)

    def _compose(self) -> "Job":
        """The job with the aligner's system unless another is given, and with all sets as its training set."""
        from tandem.pipeline.corpus_sets import readable_sets

        options = self.options
        values: dict[str, Any] = {
            key: value for name, key in KEY_OF_FLAG.items() if (value := getattr(options, name)) is not None
        }
        if options.device:
            values["trainer.accelerator"] = options.device
        if options.plugin and "plugins" not in self.keys:
            values["plugins"] = options.plugin
        if not {"system", "experiment"} & set(self.keys):
            self.overrides.append(f"system={SYSTEM}")
        found, stand_ins = readable_sets(super()._compose().data)
        values |= {f"data.{name}": location for name, location in (found | stand_ins).items()}
        every_name = list(found) if stand_ins else ["all"]
        values["data.train_on"] = every_name if self.every_set else ["train"]
        self._added = [f"++{key}={json.dumps(value, default=str, ensure_ascii=False)}" for key, value in values.items()]
        return self._compose_for_training()

    def _compose_for_training(self) -> "Job":
        from tandem.config.compose import compose_job, hydra_errors

        with hydra_errors():
            return compose_job(*quote_paths(self.overrides), *self._added)

    def _is_read(self, key: str, job: "Job") -> bool:
        return not key.startswith(("decode.", "logger", "trainer.devices", "trainer.num_nodes"))
