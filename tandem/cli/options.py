"""The options of the commands that use an exported model. Each can be a flag, or the config key that a run takes."""

import argparse
import logging
import os
import re
from collections.abc import Collection, Sequence
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.config.paths import quote_paths
from tandem.corpora.listing import AUDIO_SUFFIXES
from tandem.errors import TandemError
from tandem.formats.text import text_encoding

if TYPE_CHECKING:
    from tandem.config.job import Job
    from tandem.export.lattice_files import LatticeFiles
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
    "data.lexicon": "lexicon",
    "data.lm": "lm",
    "data.graph_ngrams": "graph_ngrams",
    "data.pronounce": "pronounce",
    "data.encoding": "encoding",
    "decode.rescore_lm": "rescore_lm",
    "decode.neural_lm": "neural_lm",
    "decode.sets": "sets",
    "decode.snrs": "snrs",
    "decode.tune": "tune",
    "name": "name",
    **{f"decode.{name}": name for name in SEARCH_FLAGS},
}
OVERRIDE = re.compile(r"[+~]*(?P<key>[A-Za-z_][\w./@]*)=")
ENGINE_KEYS = re.compile(r"search(\..*)?|trainer\.(accelerator|threads)|plugins")
ONLY_FOR_RUNS = {"data.lm_order", "data.lm_text", "data.g2p"}
NOT_A_CORPUS = {*ONLY_FOR_RUNS, "data.sample_rate", *OPTION_OF_KEY}  # keys under data that also go with audio files
ANNOUNCING = ("tandem.pipeline.corpus_sets", "tandem.recognizer.graph_cache", "tandem.cli")


def make_parser(
    command: str, description: str, usual_set: str = "test", search: Collection[str] = SEARCH_FLAGS, files: bool = True
) -> argparse.ArgumentParser:
    """A parser with the options that all commands on an exported model have.

    Args:
        command: The word after ``tandem``.
        description: For ``--help``.
        usual_set: The set of a corpus that is taken without ``--set``.
        search: The keys of ``SEARCH_FLAGS`` that get a flag.
        files: Whether the command takes audio files as well as a corpus.
    """
    parser = argparse.ArgumentParser(f"tandem {command}", description=description)
    parser.add_argument("model", help="the model/ folder of a run")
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
    parser.add_argument("--plugin", action="append", default=[], metavar="MODULE", help="defines the model's classes")
    parser.set_defaults(usual_set=usual_set, snrs=None)

    language = parser.add_argument_group("words and language model")
    language.add_argument("--lexicon", type=Path, metavar="FILE", help="in place of the model's")
    language.add_argument(
        "--words", type=Path, action="append", default=[], metavar="FILE", help="to add: a word and any phones a line"
    )
    language.add_argument(
        "--pronounce", choices=["auto", "cmudict", "spelling", "g2p"], help="for words without phones"
    )
    language.add_argument("--lm", type=Path, metavar="ARPA", help="in place of the model's")
    language.add_argument("--graph-ngrams", type=positive, metavar="N", help="a larger --lm is pruned for the graph")
    if "lattice_beam" in search:
        language.add_argument("--neural-lm", metavar="NAME", help="a causal LM of transformers, for N-best lists")
        language.add_argument("--rescore-lm", type=Path, metavar="ARPA", help="rescores the lattices")
    group = parser.add_argument_group("search")
    for name in search:
        group.add_argument(_flag(name), type=SEARCH_FLAGS[name], metavar="N")
    return parser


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
        logging.basicConfig(format="tandem: %(message)s")
        for name in ANNOUNCING:
            logging.getLogger(name).setLevel(logging.INFO)
        self.overrides = [argument for argument in self.options.inputs if _is_override(argument)]
        self.files = [argument for argument in self.options.inputs if argument not in self.overrides]
        self.keys = [match["key"] for match in map(OVERRIDE.match, self.overrides) if match]
        self.has_corpus = any(re.match(r"data\b", key) and key not in NOT_A_CORPUS for key in self.keys)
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

        options = self.options
        return LanguageChange(
            lexicon=options.lexicon,
            words=options.words,
            lm=options.lm,
            rescore_lm=getattr(options, "rescore_lm", None),
            pronounce=options.pronounce or "auto",
            encoding=options.encoding,
            graph_ngrams=options.graph_ngrams or LanguageChange.graph_ngrams,
            neural_lm=getattr(options, "neural_lm", None),
        )

    def load(self) -> "Recognizer":
        """The model as it was saved, on the device and engine that were asked for."""
        import torch

        from tandem.recognizer.recognizer import Recognizer

        if self.options.plugin:  # Hydra, which comes with this module, takes a tenth of a short file's time
            from tandem.config.compose import import_plugins

            import_plugins(self.options.plugin)
        device = self.options.device or "cpu"
        if self.job and "trainer.accelerator" in self.keys and not self.options.device:
            device = self.job.trainer.device().type
        if self.job and self.job.trainer.threads:
            torch.set_num_threads(self.job.trainer.threads)
        recognizer = Recognizer.load(self.options.model, device)
        rate = recognizer.timing.sample_rate
        if self.job and "data.sample_rate" in self.keys and self.job.data.sample_rate != rate:
            log.warning(f"data.sample_rate has no effect: the model works at the {rate} Hz that it was trained at.")
        return self._with_engine(recognizer)

    def for_decoding(self, recognizer: "Recognizer") -> "Recognizer":
        """``recognizer`` with the words, language models, beams and weights that were given."""
        recognizer = recognizer.with_search(**self.search)
        if "decode.rescore_lm" in self.keys and not getattr(self.options, "rescore_lm", None):
            recognizer.language_model = recognizer.language_model or next(iter(recognizer.rescoring), None)
            recognizer.rescoring = ()
        if "decode.neural_lm" in self.keys and not getattr(self.options, "neural_lm", None):
            recognizer.neural = None
        if self.options.graph_ngrams and not self.options.lm:
            log.warning("--graph-ngrams has no effect without --lm.")
        return self._with_engine(self.language.apply(recognizer))

    def for_features(self, recognizer: "Recognizer", given: str) -> "Recognizer":
        """With the words and language model in its first passes. Without any, say that what is ``given`` is unused."""
        if recognizer.first_passes:
            return self._with_engine(self.language.apply(recognizer))
        log.warning(f"{given} has no effect on `{self.parser.prog}` with a system that decodes no first pass.")
        return recognizer

    def lattice_files(self, recognizer: "Recognizer", prefix: str = "") -> "LatticeFiles":
        """The writer of what ``add_lattice_options`` asked for."""
        from tandem.export.lattice_files import LatticeFiles

        return LatticeFiles(
            folder=self.options.output,
            prefix=prefix,
            formats=self.options.lattices,
            nbest=self.options.nbest,
            words=recognizer.lexicon.words,
            weights=recognizer.weights,
            frame_seconds=recognizer.timing.frame_seconds,
        )

    def _with_engine(self, recognizer: "Recognizer") -> "Recognizer":
        from tandem.search.engine_choice import choose_engine

        if self.job and any(re.match(r"search\b", key) for key in self.keys):
            recognizer.use(choose_engine(self.job.search.engine, recognizer.model.device, self.job.search.batch_size))
        return recognizer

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
        if getattr(self.options, name) not in (None, value):
            raise TandemError(f"{key} and {_flag(name)} set the same thing. Give one of them.")
        setattr(self.options, name, value)

    def _is_read(self, key: str, job: "Job") -> bool:
        if key == "store":
            return self.has_corpus and job.store.is_dir()
        if key == "data.unit":
            return hasattr(self.options, "tune")
        return bool(ENGINE_KEYS.fullmatch(key) or (re.match(r"data\b", key) and key not in ONLY_FOR_RUNS))


def _flag(option: str) -> str:
    return "--set" if option == "sets" else "--" + option.replace("_", "-")


def _is_override(argument: str) -> bool:
    """A file may be called ``sr=16k/a.wav``."""
    is_file = os.path.exists(argument) or argument.lower().endswith(AUDIO_SUFFIXES)
    return bool(OVERRIDE.match(argument)) and not is_file
