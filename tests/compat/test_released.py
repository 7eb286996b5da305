"""The stores, models, runs and other output that the released code makes, opened by today's."""

import importlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import NamedTuple

import pytest
import torch
from small_encoders import save_small_encoder
from toy import command, follow_page, results_in, run_job, toy_overrides

from tandem import BackEnd, Recognizer, TandemError
from tandem.compat.outputs import has_released_form
from tandem.config.compose import compose_job
from tandem.encoders.front_end import has_bfloat16
from tandem.pipeline.runner import make_runner
from tandem.steps.lat_bn import Retraining
from tandem.store.upkeep import prune, verify

COMMITS = {"0.1.0": "e0a6634", "0.2.0": "0f0d51c"}
# The recipes of 0.1.0, as docs/upgrading.md gives them.
FIRST_RECIPES = {
    "sat": [
        "steps.sat.features=${steps.readapted}",
        "steps.sat.alignment=${steps.targets}",
        "system.features.input=${steps.lda}",
    ],
    "tandem": [
        "net.after=[]",
        "model=gmm_stc",
        "steps.tandem.context=0",
        "steps.tandem.dim=40",
        "system.alignment=${steps.targets}",
        "decode.lm_weight=24",
    ],
}
RELEASED_SAT = [  # of both releases
    "steps.canonical.model={gaussians:${sizes.gaussians},iterations:10}",
    "steps.second_canonical.model={per_state:null,iterations:20,realign:[6,13]}",
    "system.features.max_frames=20000",
]
RELEASED_BOOTSTRAP = ["sizes.bootstrap.tri_minutes=null", "sizes.bootstrap.tri_gaussians=${sizes.gaussians}"]
RELEASED_PRETRAINED = ["sizes.frame_shift=10ms", "encoder.layers_above=0"]
RELEASED_FUSION = ["system.weights=[1.0,0.05]", "net.least_batches=1"]
SETTINGS = ["sizes.epochs=3", "decode.tune=false"]
SMALL_TOP = ["sizes.dim=12", "net.batch_seconds=4", "net.epochs=3", "net.learning_rate=0.01", "net.bottleneck=16"]
# Undocumented modules whose classes and functions have gone too.
REPLACED = {"tandem.pipeline.crew", "tandem.pipeline.assistant", "tandem.cli.wandb_board", "tandem.hmm.openfst"}
COSTLY = ("flat_start", "train", "align", "tie", "lda", "network", "graph", "lattices", "extract", "encoder_steps")


class Release(NamedTuple):
    """`folder` holds the release's code, its `store`, a run of each of `systems`, and the output of `commands`."""

    version: str
    folder: Path
    systems: dict
    commands: list

    def overrides(self, system, corpus, store):
        toy = toy_overrides(corpus, store, batch_size="pretrained" not in system)
        toy = [override for override in toy if not override.startswith("sizes.bootstrap")]  # 0.1.0 has no such key
        return [*toy, *SETTINGS, f"system={system}", *self.systems[system]]

    def todays_overrides(self, system, corpus, store):
        recipe = FIRST_RECIPES[system] if self.version == "0.1.0" else []
        if system == "sat":
            recipe = [*recipe, *RELEASED_SAT]
        if "pretrained" in system:
            precision = "bfloat16" if has_bfloat16(torch.device("cpu")) else "float32"
            recipe = [*RELEASED_PRETRAINED, f"++encoder.precision={precision}", *RELEASED_FUSION]
        return [*self.overrides(system, corpus, store), *RELEASED_BOOTSTRAP, *recipe]


@pytest.fixture(scope="module", params=COMMITS)
def release(request, toy_corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    export = ["git", "-C", Path(__file__).parents[2], "archive", COMMITS[request.param], "tandem", "configs", "docs"]
    archived = subprocess.run(export, capture_output=True) if shutil.which("git") else None
    if archived is None or archived.returncode:
        pytest.skip(f"needs a git clone that has the commit {COMMITS[request.param]}")
    with tarfile.open(fileobj=io.BytesIO(archived.stdout)) as files:
        files.extractall(folder)
    audio = shutil.copy(toy_corpus / "test/6/1/6-1-0.flac", folder)
    words = (toy_corpus / "test/6/1/6-1.trans.txt").read_text().splitlines()[0].partition(" ")[2]
    model = str(folder / "tandem-run/model")
    systems = {"sat": [], "tandem": []}
    commands = [
        ["align", model, audio, "--text", words, "-o", "out/align"],
        *(["extract", model, audio, "--format", form, "-o", f"out/{form}"] for form in ("kaldi", "htk", "lhotse")),
        [
            "report",
            str(folder / "sat-run"),
            *(f"--output=out/table.{form}" for form in ("md", "tex", "csv", "html", "svg")),
        ],
    ]
    if request.param == "0.2.0":
        save_small_encoder(folder / "encoder")
        systems["best_pretrained"] = [f"encoder.name={folder / 'encoder'}", *SMALL_TOP]
        lattices = ["--lattices", "kaldi", "--lattices", "htk", "--nbest", "2"]
        commands += [
            ["transcribe", model, audio, *lattices, "-o", "out/transcribe"],
            ["score", model, "data=librispeech", f"data.root={toy_corpus}", *lattices, "-o", "out/score"],
            ["adapt", model, "--beam", "11", "-o", "out/adapt"],
        ]
    release = Release(request.param, folder, systems, commands)
    runs = [[*release.overrides(system, toy_corpus, "store"), f"hydra.run.dir={system}-run"] for system in systems]
    # Compiling the release's kernels is most of the time, and the toy corpus does not need them fast.
    environment = {**os.environ, "PYTHONPATH": str(folder), "NUMBA_OPT": "0"}
    program = [sys.executable, Path(__file__).with_name("as_released.py"), json.dumps(runs + commands)]
    subprocess.run(program, cwd=folder, env=environment, check=True)
    assert results_in(folder / "sat-run")["tandem"].startswith(request.param)
    return release


def costly_entries(store):
    files = (path for path in store.glob("*/*") if path.parent.name.rpartition("-")[0] in COSTLY)
    return {path.relative_to(store): path.read_bytes() for path in files}


def test_its_store_is_used_as_it_is_and_its_runs_are_replaced(release, toy_corpus, tmp_path):
    store = shutil.copytree(release.folder / "store", tmp_path / "store")
    before = costly_entries(store)
    assert verify(store) == []
    for system in release.systems:
        old = release.folder / f"{system}-run"
        run_job(shutil.copytree(old, tmp_path / system), *release.todays_overrides(system, toy_corpus, store))
        assert results_in(tmp_path / system)["tandem"] != results_in(old)["tandem"]
        for name in ("dev.hyp.trn", "test.hyp.trn"):
            assert (tmp_path / system / name).read_text() == (old / name).read_text()
    assert verify(store) == []
    prune(store)
    assert costly_entries(store) == before != {}


def test_once_found_its_entries_serve_a_moved_corpus(release, toy_corpus, tmp_path):
    store = shutil.copytree(release.folder / "store", tmp_path / "store")
    before = costly_entries(store)
    for corpus in (toy_corpus, shutil.copytree(toy_corpus, tmp_path / "moved")):
        run_job(tmp_path / "run", *release.todays_overrides("sat", corpus, store))
    assert costly_entries(store) == before


def test_the_first_releases_keys_are_computed_only_in_its_own_store(release, toy_corpus):
    store = make_runner(compose_job(*toy_overrides(toy_corpus, release.folder / "store"))).store
    assert store.has_first_release_entries() == (release.version == "0.1.0")


def test_its_models_give_its_hypotheses(release, toy_corpus):
    files = sorted(toy_corpus.glob("test/6/1/*.flac"))
    for run in (release.folder / f"{system}-run" for system in release.systems):
        expected = [line.rpartition("(")[0].strip() for line in (run / "test.hyp.trn").read_text().splitlines()]
        assert Recognizer.load(run / "model").transcribe_speaker(files) == expected


def test_its_commands_run_again_into_the_same_folders(release, tmp_path, monkeypatch):
    from tandem.cli.main import main

    shutil.copytree(release.folder / "out", tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    for arguments in release.commands:
        monkeypatch.setattr(sys, "argv", ["tandem", *arguments])
        main()
    assert all((folder / ".tandem.json").is_file() for folder in (tmp_path / "out").iterdir() if folder.is_dir())


def test_its_output_is_not_ours_once_it_is_corrected(release, tmp_path):
    folder = shutil.copytree(release.folder / "out/align", tmp_path / "align")
    grid = folder / "6-1-0.TextGrid"
    text = grid.read_text()
    start = (folder / "words.ctm").read_text().split()[2]
    assert has_released_form(folder, grid.name, None)
    for old, new in ((f"= {start}000", f"= {float(start) + 0.01:.6f}"), ('"phones"', '"notes"'), ("\n", " \n")):
        grid.write_text(text.replace(old, new))
        assert not has_released_form(folder, grid.name, None)


def test_a_rerun_of_dev_alone_leaves_none_of_its_test_transcripts(release, toy_corpus, tmp_path):
    store = shutil.copytree(release.folder / "store", tmp_path / "store")
    run = shutil.copytree(release.folder / "sat-run", tmp_path / "run")
    with pytest.raises(TandemError, match="typo"):
        run_job(run, *release.todays_overrides("sat", tmp_path / "typo", store))
    assert results_in(run) == results_in(release.folder / "sat-run")
    run_job(run, *release.todays_overrides("sat", toy_corpus, store), "decode.sets=[dev]")
    assert sorted(path.name for path in run.glob("*.trn")) == ["dev.hyp.trn", "dev.ref.trn"]


def test_its_plugin_runs_unchanged(release, toy_corpus, tmp_path, monkeypatch):
    page = "adding-a-model.md" if release.version == "0.1.0" else "adding-a-network.md"
    follow_page(release.folder / "docs" / page, toy_corpus, tmp_path, monkeypatch)


def test_its_modules_import_under_their_old_names(release):
    paths = (path.relative_to(release.folder).with_suffix("") for path in release.folder.glob("tandem/**/[a-z]*.py"))
    names = {".".join(path.parts) for path in paths}
    for name in names - REPLACED:
        if "k2" not in name:
            importlib.import_module(name)
    assert importlib.import_module("tandem.pipeline.steps.systems").BackEnd is BackEnd
    assert importlib.import_module("tandem.pipeline.steps.sequence").Retraining is Retraining


def test_its_runs_are_reported_beside_a_new_one(release, toy_corpus, tmp_path):
    store = shutil.copytree(release.folder / "store", tmp_path / "store")
    run_job(tmp_path / "new", *toy_overrides(toy_corpus, store), "system=lda_stc")
    runs = [release.folder / "sat-run", release.folder / "tandem-run", tmp_path / "new"]
    table = command("report", *runs, cwd=tmp_path).stdout
    assert [line.split(" | ")[0].split()[1] for line in table.splitlines()[2:5]] == ["sat", "tandem", "lda_stc"]
