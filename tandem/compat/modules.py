"""The module names of earlier releases, which still import the modules that have moved."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    # Names of release 0.1.0.
    "tandem.allocator": "tandem.runtime.allocator",
    "tandem.archive": "tandem.formats.archive",
    "tandem.parallel": "tandem.runtime.threads",
    "tandem.pipeline.checkpoints": "tandem.store.checkpoints",
    "tandem.pipeline.dataset": "tandem.steps.dataset",
    "tandem.pipeline.entries": "tandem.store.entries",
    "tandem.pipeline.recognizer": "tandem.recognizer.recognizer",
    "tandem.pipeline.settings": "tandem.steps.base",
    "tandem.pipeline.steps": "tandem.steps",
    "tandem.pipeline.store": "tandem.store.store",
    "tandem.pipeline.stream": "tandem.transforms.stream",
    "tandem.pipeline.upkeep": "tandem.store.upkeep",
    "tandem.ranks": "tandem.distributed.sharding",
    "tandem.statistics": "tandem.distributed.statistics",
    "tandem.text": "tandem.formats.text",
    # Names that release 0.2.0 had too, or alone.
    "tandem.cli.config": "tandem.config.compose",
    "tandem.cli.dashboard": "tandem.dashboards.dashboard",
    "tandem.cli.dashboard_choice": "tandem.dashboards.choice",
    "tandem.cli.overrides": "tandem.config.overrides",
    "tandem.cli.paths": "tandem.config.paths",
    "tandem.cli.sizes": "tandem.config.sizes",
    "tandem.cli.wandb_dashboard": "tandem.dashboards.wandb_dashboard",
    "tandem.cli.wandb_settings": "tandem.dashboards.wandb_settings",
    "tandem.data": "tandem.corpora",
    "tandem.data.an4": "tandem.corpora.an4",
    "tandem.data.audio": "tandem.audio.files",
    "tandem.data.aurora2": "tandem.corpora.aurora2",
    "tandem.data.bandwidth": "tandem.audio.bandwidth",
    "tandem.data.columns": "tandem.transcripts.columns",
    "tandem.data.cuts": "tandem.corpora.cuts",
    "tandem.data.datamodule": "tandem.frames.examples",
    "tandem.data.demo": "tandem.corpora.demo",
    "tandem.data.digit_words": "tandem.corpora.digit_words",
    "tandem.data.digits": "tandem.corpora.digits",
    "tandem.data.download": "tandem.corpora.download",
    "tandem.data.espeak": "tandem.corpora.espeak",
    "tandem.data.eval2000": "tandem.corpora.eval2000",
    "tandem.data.feature_files": "tandem.export.feature_files",
    "tandem.data.folder": "tandem.corpora.folder",
    "tandem.data.glm": "tandem.transcripts.glm",
    "tandem.data.kaldi": "tandem.corpora.kaldi",
    "tandem.data.labels": "tandem.transcripts.labels",
    "tandem.data.lattice_files": "tandem.export.lattice_files",
    "tandem.data.librispeech": "tandem.corpora.librispeech",
    "tandem.data.listing": "tandem.corpora.listing",
    "tandem.data.manifest_files": "tandem.corpora.manifest_files",
    "tandem.data.manifests": "tandem.corpora.manifests",
    "tandem.data.noise": "tandem.corpora.noise",
    "tandem.data.ogg": "tandem.audio.ogg",
    "tandem.data.opus": "tandem.audio.opus",
    "tandem.data.prefetching": "tandem.training.prefetching",
    "tandem.data.ragged": "tandem.frames.ragged",
    "tandem.data.recipes": "tandem.corpora.recipes",
    "tandem.data.recordings": "tandem.corpora.recordings",
    "tandem.data.retiming": "tandem.frames.interpolation",
    "tandem.data.rows": "tandem.corpora.rows",
    "tandem.data.segments": "tandem.transcripts.segments",
    "tandem.data.shar": "tandem.corpora.shar",
    "tandem.data.shortened": "tandem.corpora.shortened",
    "tandem.data.silence": "tandem.audio.silence",
    "tandem.data.splits": "tandem.corpora.splits",
    "tandem.data.stored_features": "tandem.corpora.stored_features",
    "tandem.data.subtitles": "tandem.transcripts.subtitles",
    "tandem.data.switchboard": "tandem.corpora.switchboard",
    "tandem.data.table": "tandem.corpora.table",
    "tandem.data.textgrid": "tandem.transcripts.textgrid",
    "tandem.data.timeline": "tandem.audio.timeline",
    "tandem.data.times": "tandem.transcripts.clock_times",
    "tandem.data.timings": "tandem.export.timed_words",
    "tandem.data.utterance_batches": "tandem.training.utterance_batches",
    "tandem.data.utterances": "tandem.corpora.utterances",
    "tandem.data.waveform": "tandem.audio.waveform",
    "tandem.data.wording": "tandem.corpora.wording",
    "tandem.data.words": "tandem.transcripts.words",
    "tandem.evaluation.charts": "tandem.reports.charts",
    "tandem.evaluation.neural_tuning": "tandem.decoding.neural_tuning",
    "tandem.evaluation.page": "tandem.reports.page",
    "tandem.evaluation.report": "tandem.reports.report",
    "tandem.evaluation.rounds": "tandem.decoding.rounds",
    "tandem.evaluation.runs": "tandem.reports.runs",
    "tandem.evaluation.seeds": "tandem.reports.seeds",
    "tandem.evaluation.tables": "tandem.reports.tables",
    "tandem.evaluation.tuning": "tandem.decoding.tuning",
    "tandem.hmm.composition": "tandem.fst.composition",
    "tandem.hmm.determinisation": "tandem.fst.determinisation",
    "tandem.hmm.dictionary": "tandem.lexicon.dictionary",
    "tandem.hmm.g2p": "tandem.lexicon.g2p",
    "tandem.hmm.graph": "tandem.fst.graph",
    "tandem.hmm.language_model": "tandem.lm.language_model",
    "tandem.hmm.lexicon": "tandem.lexicon.lexicon",
    "tandem.hmm.minimisation": "tandem.fst.minimisation",
    "tandem.hmm.ngrams": "tandem.ngrams",
    "tandem.hmm.ngrams.arpa": "tandem.ngrams.arpa",
    "tandem.hmm.ngrams.kneser_ney": "tandem.ngrams.kneser_ney",
    "tandem.hmm.ngrams.pruning": "tandem.ngrams.pruning",
    "tandem.hmm.ngrams.table": "tandem.ngrams.table",
    "tandem.hmm.ngrams.texts": "tandem.lm.texts",
    "tandem.hmm.ngrams.trie": "tandem.ngrams.trie",
    "tandem.hmm.pronouncing": "tandem.lexicon.pronouncing",
    "tandem.hmm.recovery": "tandem.compat.lm_recovery",
    "tandem.hmm.whole_model": "tandem.lm.whole_model",
    "tandem.moved": "tandem.compat.modules",
    "tandem.nets.causal_lm": "tandem.lm.causal_lm",
    "tandem.nets.causal_lm_files": "tandem.lm.causal_lm_files",
    "tandem.pipeline.job": "tandem.config.job",
    "tandem.pipeline.loggers": "tandem.config.loggers",
    "tandem.search.calibration": "tandem.decoding.calibration",
    "tandem.search.checked_alignment": "tandem.search.transcript_check",
    "tandem.search.word_cache": "tandem.decoding.word_cache",
    "tandem.training.adaptation": "tandem.adaptation.two_pass",
    "tandem.training.map_adaptation": "tandem.adaptation.supervised",
    "tandem.training.self_training": "tandem.adaptation.self_training",
}


def present_name(name: str) -> str | None:
    """Today's name of a module that has moved, or whose package has."""
    if name in MOVED:
        return MOVED[name]
    package, _, module = name.rpartition(".")
    return f"{MOVED[package]}.{module}" if package in MOVED else None


class MovedModules(MetaPathFinder, Loader):
    """Gives the very same module under its old name, so that no class exists twice."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if present_name(name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(present_name(module.__name__)))
