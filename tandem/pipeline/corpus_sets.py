"""The sets of a corpus that an exported model is used on. Unlike a run, this holds out no speakers unless asked."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import torch
from lhotse.cut import Cut
from pydantic import PrivateAttr

from tandem.corpora.cuts import describe
from tandem.corpora.librispeech import USUAL_PARTS
from tandem.corpora.manifests import find_manifests
from tandem.corpora.splits import Sets, check_sets, complete_sets
from tandem.errors import TandemError
from tandem.pipeline.runner import StoreRunner
from tandem.search.engine_choice import choose_engine
from tandem.steps.base import Runner
from tandem.steps.corpora import Corpus, LibriSpeech, ListedCorpus
from tandem.steps.minutes import Minutes
from tandem.steps.own_corpora import Kaldi, Manifests
from tandem.steps.roles import Data
from tandem.store.store import Store

log = logging.getLogger(__name__)

ALL = "all"
USUAL_SETS = ("train", "dev", "test")


def choose_sets(corpus: Corpus, names: Sequence[str], usual: str, scratch: Path, store: Path | None = None) -> Sets:
    """The cuts of the sets ``names``, each sorted by speaker and id as in a run.

    Args:
        corpus: It need not have a training set.
        names: ``ALL`` stands for every set. A dev or test set that the corpus lacks is held out as a run would.
        usual: The set that is taken if there are no ``names``. A corpus with no split is taken whole, under this name.
        scratch: A folder for audio that has to be copied. The cuts are good for as long as it exists.
        store: One that may hold the corpus's download.
    """
    runner = _runner(store or scratch / "store")
    if type(corpus).all_sets is not Corpus.all_sets:  # its sets are not those that it lists
        steps = corpus.sets(runner)
        names = list(steps) if ALL in names else names or [usual]
        _require(names, list(steps), corpus)
        return {name: runner.get(steps[name]).cuts() for name in names}

    sets = _listed_sets(corpus, runner, scratch / "corpus")
    check_sets(sets, f"data={corpus.kind}")
    if not sets:
        raise TandemError(f"data={corpus.kind} has no utterances. Check its paths.")
    if list(sets) == ["train"] and (not names or ALL in names):
        sets = {usual: sets["train"]}
    names = names or _default_sets(sets, usual, corpus)
    if lacking := [name for name in ("dev", "test") if name in map(_base, names) and name not in sets]:
        sets = _held_out(sets, lacking, corpus)
    if corpus.train_minutes and "train" in sets and {"train", ALL} & set(map(_base, names)):
        minutes = Minutes(data=_prepared("train", sets["train"]), minutes=corpus.train_minutes)
        sets["train"] = _runner(scratch / "minutes").get(minutes).cuts()
    elif corpus.train_minutes:
        log.warning("data.train_minutes has no effect, since it shortens only the set train.")
    if corpus.noise:
        return _in_noise(sets, names, corpus, _runner(scratch / "store"))
    if "train_clean" in names and "train" in sets:
        sets.setdefault("train_clean", sets["train"])
    names = list(sets) if ALL in names else names
    _require(names, list(sets), corpus)
    return {name: sorted(sets[name], key=lambda cut: (describe(cut).speaker, cut.id)) for name in names}


class Prepared(Data):
    """Cuts that are at hand. Its key is only its name, so it serves in a scratch store alone."""

    kind: ClassVar[str] = "prepared"
    set: str
    _cuts: Any = PrivateAttr(())

    @property
    def name(self) -> str:
        return self.set

    def cuts(self, runner: Runner, folder: Path) -> Sequence[Cut]:
        return self._cuts


def _prepared(name: str, cuts: Sequence[Cut]) -> Data:
    step = Prepared(set=name)
    step._cuts = cuts
    return step


def _runner(store: Path) -> StoreRunner:
    return StoreRunner(Store(store), torch.device("cpu"), choose_engine("native"), "32-true")


def _listed_sets(corpus: Corpus, runner: StoreRunner, folder: Path) -> Sets:
    found, stand_ins = readable_sets(corpus)
    corpus = corpus.replace(**found, **stand_ins) if stand_ins else corpus
    if not isinstance(corpus, ListedCorpus):
        runner.key(corpus)  # refuses commands that are not allowed; a listing does so itself, without reading all audio
    folder.mkdir()
    return {name: cuts for name, cuts in corpus.prepare(runner, folder).items() if name not in stand_ins}


def readable_sets(corpus: Corpus) -> tuple[dict[str, Any], dict[str, Any]]:
    """Where the corpus's sets lie, and stand-ins for a training or test set that it lacks and its reader insists on."""
    found = _set_locations(corpus)
    return found, {name: list(found.values())[-1] for name in ("train", "test") if found and name not in found}


def _set_locations(corpus: Corpus) -> dict[str, Any]:
    """For each set that is named or lies in its usual place, the value of ``data.train`` or the like that finds it."""
    usual: dict[str, Any] = {}
    if isinstance(corpus, Kaldi):
        usual = {name: name for name in USUAL_SETS if (corpus.root / name).is_dir()}
        if not usual and (corpus.root / "wav.scp").exists():
            usual = {"train": "."}
    elif isinstance(corpus, LibriSpeech):
        root = corpus.root / "LibriSpeech" if (corpus.root / "LibriSpeech").is_dir() else corpus.root
        usual = {name: [part for part in parts if (root / part).is_dir()][:1] for name, parts in USUAL_PARTS.items()}
    elif isinstance(corpus, Manifests):
        unnamed = [name for name in USUAL_SETS if not getattr(corpus, name)]
        usual = {name: find_manifests(corpus.root, name) for name in unnamed} if corpus.root else {}
    else:
        return {}
    return {name: location for name in USUAL_SETS if (location := getattr(corpus, name) or usual.get(name))}


def _base(name: str) -> str:
    """The set that one such as ``test_low`` is mixed from."""
    return name.partition("_")[0]


def _default_sets(sets: Sets, usual: str, corpus: Corpus) -> list[str]:
    if usual not in sets:
        return list(sets)
    if len(sets) > 1:
        others = ", ".join(f"{name} ({len(cuts)})" for name, cuts in sets.items() if name != usual)
        log.info(
            f"Taking the {len(sets[usual])} utterances of the set {usual}. "
            f"data={corpus.kind} also has {others}: choose with --set, or give --set {ALL}."
        )
    return [usual]


def _held_out(sets: Sets, lacking: Sequence[str], corpus: Corpus) -> Sets:
    if not corpus.dev_fraction:
        raise TandemError(
            f"data={corpus.kind}: has no {lacking[0]} set, and data.dev_fraction=0 holds none out. "
            "Raise it, or give one."
        )
    total = len(sets.get("train", ()))
    if total < len(USUAL_SETS):
        raise TandemError(
            f"data={corpus.kind} has no set '{lacking[0]}', and too little to hold one out. "
            f"Leave out --set to take all of it, or choose from {', '.join(sets)}."
        )
    sets = complete_sets(sets, corpus.dev_fraction, f"data={corpus.kind}")
    for name in lacking:
        log.warning(
            f"data={corpus.kind} has no {name} set, so this is the one that a run holds out: only {len(sets[name])} "
            f"of {total} utterances. --set {ALL} takes them all."
        )
    return sets


def _in_noise(sets: Sets, names: Sequence[str], corpus: Corpus, runner: StoreRunner) -> Sets:
    assert corpus.noise
    clean = {name: _prepared(name, sets.get(name, ())) for name in USUAL_SETS}
    mixed = corpus.conditions.mixed(clean, corpus.noise)
    if corpus.conditions.training == "clean":
        mixed["train"] = mixed["train_clean"]
    steps = {name: step for name, step in mixed.items() if _base(name) in sets}
    names = list(steps) if ALL in names else names
    _require(names, list(steps), corpus)
    return {name: runner.get(steps[name]).cuts() for name in names}


def _require(names: Sequence[str], available: Sequence[str], corpus: Corpus) -> None:
    if unknown := [name for name in names if name not in available]:
        raise TandemError(f"data={corpus.kind} has no set '{unknown[0]}'. Choose from {', '.join(available)} or {ALL}.")
