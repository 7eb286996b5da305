"""The options of the commands that use an exported model. Each can be a flag, or the config key that a run takes."""

import argparse
import logging
import os
import re
from collections.abc import Collection, Sequence
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.audio.silence_report import SilenceCut
from tandem.config.paths import quote_paths
from tandem.corpora.listing import AUDIO_SUFFIXES
from tandem.decoding.language_options import CONFIG_KEYS, PRONOUNCING_METHODS
from tandem.errors import TandemError, some
from tandem.formats.text import text_encoding
from tandem.runtime.quick_start import quick_start

if TYPE_CHECKING:
    from tandem.config.job import Job
    from tandem.export.lattice_files import LatticeFiles
    from tandem.lexicon.dictionary import Entries
    from tandem.recognizer.language_change import LanguageChange
    from tandem.recognizer.recognizer import Recognizer

log = logging.getLogger(__name__)

SEARCH_FLAGS = {
    "beam": float,
    "lattice_beam": float,
    "max_active": int,
    "min_active": int,
    "lm_weight": float,
    "insertion_penalty": float,
    "cache_weight": float,
}
OPTION_OF_KEY = {
    **{key: name for name, key in CONFIG_KEYS.items()},
    "data.cut_silence": "cut_silence",
    "decode.sets": "sets",
    "decode.snrs": "snrs",
    "decode.tune": "tune",
    "name": "name",
    "overwrite": "overwrite",
    **{f"decode.{name}": name for name in SEARCH_FLAGS},
}
OVERRIDE = re.compile(r"[+~]*(?P<key>[A-Za-z_][\w./@]*)=")
ENGINE_KEYS = re.compile(r"search(\..*)?|trainer\.(accelerator|threads)|plugins")
NOT_A_CORPUS = {"data.sample_rate", *OPTION_OF_KEY}  # keys under data that also go with audio files
MODEL_HELP = "the model/ folder of a run, or a name on the Hugging Face Hub: OWNER/NAME[@REVISION]"
ANNOUNCING = ("tandem.pipeline.corpus_sets", "tandem.recognizer", "tandem.lm.from_text", "tandem.cli")


def make_parser(
    command: str, description: str, usual_set: str = "test", search: Collection[str] = SEARCH_FLAGS, files: bool = True
) -> argparse.ArgumentParser:
    """A parser with the options that all commands on an exported model have.

    Args:
        command: The word after ``tandem``.
        description: What ``--help`` says that the command does.
        usual_set: The set of a corpus that is taken without ``--set``.
        search: The keys of ``SEARCH_FLAGS`` that get a flag.
        files: Whether the command takes audio files as well as a corpus.
    """
    parser = argparse.ArgumentParser(f"tandem {command}", description=description)
    parser.add_argument("model", help=MODEL_HELP)
    corpus = "a corpus and other keys of a run: data=kaldi data.root=DIR decode.beam=15"
    parser.add_argument(
        "inputs",
        nargs="*",
        metavar="AUDIO" if files else "KEY=VALUE",
        help=f"audio files, or {corpus}" if files else corpus,
    )
    parser.add_argument(
        "--set",
        dest="sets",
        action="extend",
        type=lambda names: names.split(","),
        metavar="NAMES",
        help=f"of a corpus, or all (default: {usual_set}, or the whole of a corpus with no split)",
    )
    if files:
        speakers = parser.add_mutually_exclusive_group()
        speakers.add_argument("--one-speaker", action="store_true", help="normalise and adapt all the files together")
        speakers.add_argument(
            "--speakers", type=Path, metavar="FILE", help="lines of a file's path or stem and its speaker"
        )
    parser.add_argument("--encoding", type=text_encoding, help="of text files that are not Unicode")
    parser.add_argument("--device", choices=["cpu", "cuda"], help="(default: cpu)")
    parser.add_argument(
        "--cut-silence", action=argparse.BooleanOptionalAction, help="speech detection; by default as in training"
    )
    add_overwrite_option(parser)
    add_plugin_option(parser)
    parser.set_defaults(usual_set=usual_set, snrs=None)
    _add_graph_options(parser)
    if "lattice_beam" in search:
        _add_rescoring_options(parser)
    group = parser.add_argument_group("search")
    for name in search:
        group.add_argument(_flag(name), type=SEARCH_FLAGS[name], metavar="N")
    return parser


def _add_graph_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("words and language model").add_argument
    add("--lexicon", type=Path, metavar="FILE", help="in place of the model's")
    add("--words", type=Path, action="append", default=[], metavar="FILE", help="to add: a word and any phones a line")
    add("--pronounce", choices=PRONOUNCING_METHODS, help="for words without phones")
    add("--g2p", action="store_true", default=None, help="add the unknown words of --lm, and of adapt's transcripts")
    add("--lm", type=Path, metavar="ARPA", help="in place of the model's")
    add("--lm-text", type=Path, metavar="FILE", help="sentences, whose words and n-grams join the model's")
    add("--lm-order", type=positive, metavar="N", help="of the n-grams of --lm-text (default: 3)")
    add("--graph-ngrams", type=positive, metavar="N", help="a larger model is pruned for the graph, and rescores")


def _add_rescoring_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("rescoring").add_argument
    add("--rescore-lm", type=Path, metavar="ARPA", help="rescores the lattices")
    add("--rescore-text", type=Path, metavar="FILE", help="sentences, whose n-grams rescore the lattices")
    add("--rescore-order", type=positive, metavar="N", help="of those n-grams (default: 4); alone, it takes --lm-text")
    add("--neural-lm", metavar="NAME", help="a causal LM of transformers, which rescores N-best lists")
    add("--neural-revision", metavar="NAME", help="its branch, tag or commit on the Hub")
    add("--neural-weight", type=float, metavar="N", help="its fraction of the language model score")
    add("--neural-nbest", type=positive, metavar="N", help="the word sequences that it rescores")


def add_overwrite_option(parser: argparse.ArgumentParser) -> None:
    help_text = "replace files that Tandem did not write, or that were changed since"
    parser.add_argument("--overwrite", action="store_true", help=help_text)


def add_plugin_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plugin", action="append", default=[], metavar="MODULE", help="defines the model's classes")


def load_plugins(modules: Sequence[str]) -> None:
    if modules:  # Hydra, which comes with the import, takes a tenth of a short file's time
        from tandem.config.compose import import_plugins

        import_plugins(modules)


def add_lattice_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("lattices")
    group.add_argument("--lattices", action="append", default=[], choices=["htk", "kaldi"], help="write them so")
    group.add_argument("--nbest", type=positive, default=0, metavar="N", help="write the N best word sequences")


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


class Request:
    """A parsed command line. Overrides that stand for flags have been moved into ``options``."""

    def __init__(self, parser: argparse.ArgumentParser, arguments: Sequence[str]) -> None:
        self.parser = parser
        self.options = parser.parse_intermixed_args(arguments)
        self.hub_name: str | None = None
        logging.basicConfig(format="tandem: %(message)s")
        for name in ANNOUNCING:
            logging.getLogger(name).setLevel(logging.INFO)
        self.overrides = [argument for argument in self.options.inputs if _is_override(argument)]
        self.files = [argument for argument in self.options.inputs if argument not in self.overrides]
        self.keys = [match["key"] for match in map(OVERRIDE.match, self.overrides) if match]
        self.has_corpus = any(re.match(r"data\b", key) and key not in NOT_A_CORPUS for key in self.keys)
        self._silence_log: list[SilenceCut] = []
        self.job = self._compose() if self.overrides else None
        if self.has_corpus and self.files:
            parser.error(f"{self.files[0]} is no KEY=VALUE. Give audio files or a corpus, not both")
        if not self.has_corpus and (self.options.sets or self.options.snrs):
            parser.error("sets and SNRs are those of a corpus: give data=... data.root=...")

    @property
    def search(self) -> dict[str, float]:
        """The beams and weights that were given."""
        return {name: value for name in SEARCH_FLAGS if (value := getattr(self.options, name, None)) is not None}

    @property
    def language(self) -> "LanguageChange":
        from tandem.recognizer.language_change import LanguageChange

        given = {name: value for name in CONFIG_KEYS if (value := getattr(self.options, name, None)) is not None}
        return LanguageChange(words=self.options.words, **given)

    @quick_start()
    def load(self) -> "Recognizer":
        """The model as it was saved, on the device and engine that were asked for.

        If it is on the Hub, ``options.model`` becomes the folder that it is downloaded to, and ``hub_name`` its name.
        """
        import torch

        from tandem.recognizer.recognizer import Recognizer, model_folder
        from tandem.search.engine_choice import choose_engine

        self.language.warn_of_unused(has_transcripts=self.options.usual_set == "train")
        load_plugins(self.options.plugin)
        device = self.options.device or "cpu"
        if self.job and "trainer.accelerator" in self.keys and not self.options.device:
            device = self.job.trainer.device().type
        if self.job and self.job.trainer.threads:
            torch.set_num_threads(self.job.trainer.threads)
        folder = model_folder(self.options.model)
        if folder != Path(self.options.model):
            self.hub_name = self.options.model
            self.options.model = folder
        recognizer = Recognizer.load(folder, device, cut_silence=self.options.cut_silence, mapped=True)
        recognizer.silence_log = self._silence_log
        rate = recognizer.timing.sample_rate
        if self.job and "data.sample_rate" in self.keys and self.job.data.sample_rate != rate:
            log.warning(f"data.sample_rate has no effect: the model works at the {rate} Hz that it was trained at.")
        if self.job and any(re.match(r"search\b", key) for key in self.keys):
            recognizer.use(choose_engine(self.job.search.engine, recognizer.model.device, self.job.search.batch_size))
        return recognizer

    def for_decoding(self, recognizer: "Recognizer", dev: Sequence[Sequence[str]] = ()) -> "Recognizer":
        """``recognizer`` with the words, language models, beams and weights that were given.

        Args:
            recognizer: The model as ``load`` gave it.
            dev: Transcripts that choose how a text's model is mixed with the recogniser's own.
        """
        recognizer = recognizer.with_search(**self.search)
        if "decode.rescore_lm" in self.keys and not getattr(self.options, "rescore_lm", None):
            recognizer = recognizer.changed(language_model=recognizer.saved_lm, rescoring=())
        if "decode.neural_lm" in self.keys and not getattr(self.options, "neural_lm", None):
            recognizer = recognizer.changed(neural=None)
        return self.language.apply(recognizer, dev)

    def for_features(self, recognizer: "Recognizer", given: str) -> "Recognizer":
        """With the words and language model in its first passes. Without any, say that what is ``given`` is unused."""
        if recognizer.first_passes:
            return self.language.apply(recognizer)
        log.warning(f"{given} has no effect on `{self.parser.prog}` with a system that decodes no first pass.")
        return recognizer

    def with_guessed(self, recognizer: "Recognizer", guessed: "Entries") -> "Recognizer":
        """With ``--g2p``, add the words that were pronounced for the transcripts, as ``--words`` would."""
        from tandem.recognizer.language_change import LanguageChange

        if not (self.options.g2p and guessed):
            return recognizer
        words = [{word: " ".join(phones)} for word, variants in guessed.items() for phones in variants]
        log.info(f"{len(guessed):,} words of the transcripts join the lexicon: {some(list(guessed))}")
        return LanguageChange(words=words).apply(recognizer)

    def report_silence(self) -> None:
        """Say how much speech detection has cut out of all the audio so far, if it has cut any."""
        total = sum(self._silence_log, SilenceCut())
        if total.cut_seconds:
            log.info(total.sentence("The audio"))

    def lattice_files(self, recognizer: "Recognizer", prefix: str = "") -> "LatticeFiles":
        """The writer of what ``add_lattice_options`` asked for."""
        from tandem.export.lattice_files import LatticeFiles

        return LatticeFiles(
            prefix=prefix,
            formats=self.options.lattices,
            nbest=self.options.nbest,
            words=recognizer.lexicon.words,
            weights=recognizer.weights,
            frame_seconds=recognizer.timing.frame_seconds,
        )

    def _compose(self) -> "Job":
        from tandem.config.compose import compose_job, hydra_errors

        with hydra_errors():
            job = compose_job(*quote_paths(self.overrides))
        unused = []
        for key in self.keys:
            if key in OPTION_OF_KEY and hasattr(self.options, OPTION_OF_KEY[key]):
                self._take(key, reduce(getattr, key.split("."), job))
            elif not self._is_read(key, job):
                unused.append(key)
        if unused:
            log.warning(f"These keys have no effect on `{self.parser.prog}`: {', '.join(unused)}.")
        return job

    def _take(self, key: str, value: Any) -> None:
        name = OPTION_OF_KEY[key]
        if key == "decode.tune":
            value = "dev" if value else None
        elif key == "decode.sets" and value:
            value = list(value)
        elif key == "overwrite":
            self.options.overwrite |= value
            return
        if getattr(self.options, name) not in (None, value):
            raise TandemError(f"{key} and {_flag(name)} set the same thing. Give one of them.")
        setattr(self.options, name, value)

    def _is_read(self, key: str, job: "Job") -> bool:
        if key == "store":
            return self.has_corpus and job.store.is_dir()
        if key.startswith(("data.vocabulary", "data.pieces")):  # a model keeps the pieces that it has
            return False
        if key == "data.unit":
            return hasattr(self.options, "tune")
        return bool(ENGINE_KEYS.fullmatch(key) or re.match(r"data\b", key))


def _flag(option: str) -> str:
    return "--set" if option == "sets" else "--" + option.replace("_", "-")


def _is_override(argument: str) -> bool:
    """A file may be called ``sr=16k/a.wav``."""
    is_file = os.path.exists(argument) or argument.lower().endswith(AUDIO_SUFFIXES)
    return bool(OVERRIDE.match(argument)) and not is_file
