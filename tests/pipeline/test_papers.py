"""Every row of every paper is planned on the toy corpus, and enough are trained to cover each kind of step."""

import pytest
from omegaconf import OmegaConf
from toy import SMALL_TDNN, command, run_job, some_exhaustive, toy_overrides

from tandem import Experiment, Recognizer, TandemError
from tandem.config.compose import compose_job, config_folder
from tandem.steps.base import Settings

ROWS = sorted(f"{path.parent.name}/{path.stem}" for path in config_folder().glob("system/*[0-9]/*.yaml"))

TRAINED = [
    "hermansky2000/hybrid_plp_msg",
    "hermansky2000/tandem_plp_other",
    "liu2014/lat_bn_fixed_mpe",
    "liu2014/mfcc_pitch",
    "lu2014/sgmm",
    "lu2014/plda",
    "lu2014/tied_plda_tandem",
    "tuske2011/sat_mfcc_ds_mlp_vtln_sat",
    "xie2014/tandem_gvp_mv_bic",
]


@pytest.fixture(scope="module")
def toy(toy_corpus, tmp_path_factory):
    other = ["other_data=librispeech", f"other_data.root={toy_corpus}", "sizes.epochs=4", "net.context=2"]
    return [*toy_overrides(toy_corpus, tmp_path_factory.mktemp("store")), *other]


def test_each_experiment_sweeps_all_its_rows():
    sweeps = [OmegaConf.load(path).hydra.sweeper.params.system for path in config_folder().glob("experiment/*.yaml")]
    assert sorted(name.strip() for sweep in sweeps for name in sweep.split(",")) == ROWS != []


def parts_of(value, found):
    """Adds each settings object that `value` leads to, by its id."""
    if isinstance(value, Settings) and id(value) not in found:
        found[id(value)] = value
        parts_of([field for _, field in value], found)
    elif isinstance(value, list | tuple):
        for item in value:
            parts_of(item, found)
    return found


def test_every_row_has_a_plan_and_each_of_its_kinds_is_trained_in_some_row(toy):
    kinds = {}
    for row in ROWS:
        experiment = Experiment(*toy, f"system={row}")
        kinds[row] = {type(part).__name__ for part in parts_of(experiment._job.system, {}).values()}
        plan = experiment.plan()
        assert {"flat_start", "graph"} <= {step.kind for step in plan if step.key}, row
    assert set().union(*kinds.values()) - set().union(*(kinds[row] for row in TRAINED)) == set()


@pytest.mark.parametrize("row", some_exhaustive(ROWS, always=TRAINED))
def test_a_row_learns_and_exports(toy, toy_corpus, tmp_path, row):
    small = ["net.bottleneck=3"] if row.startswith("xie2014") else []
    assert run_job(tmp_path, *toy, f"system={row}", *small)["sets"]["test"]["wer"] < 20
    files = sorted(toy_corpus.glob("test/6/1/*.flac"))
    expected = [line.rpartition("(")[0].strip() for line in (tmp_path / "test.hyp.trn").read_text().splitlines()]
    assert Recognizer.load(tmp_path / "model").transcribe_speaker(files) == expected


def test_whole_word_models_and_their_report(toy, tmp_path):
    for name in ("gmm", "hybrid"):
        results = run_job(tmp_path / name, *toy, f"system=hermansky2000/{name}", "sizes.units=words")
        assert results["sets"]["test"]["wer"] < 20
        assert (results["states"] == 3 + 16 * 5) == (name == "gmm")  # silence, four words and garbage
    table = command("report", "gmm", "hybrid", cwd=tmp_path).stdout.splitlines()
    assert [line.split(" | ")[0] for line in table[2:]] == ["| hermansky2000/gmm", "| hermansky2000/hybrid"]
    assert f"{results['sets']['test']['wer']:.2f} (" in table[3]


def test_one_override_gives_the_papers_sizes():
    xie = compose_job("experiment=xie2014", "system=xie2014/tandem_gvp_mv", "scale=xie2014")
    assert (xie.net.hidden, xie.net.bottleneck, xie.model.start.per_state) == ((512,) * 5, 26, 6)
    lu = compose_job("experiment=lu2014", "system=lu2014/plda_tandem", "scale=lu2014")
    assert (lu.net.hidden[0], lu.net.bottleneck, lu.model.components, lu.steps["lda_tree"].states) == (
        1024,
        26,
        400,
        2400,
    )
    hermansky = compose_job("experiment=hermansky2000", "data=digits", "data.root=.", "scale=hermansky2000")
    assert (hermansky.net.hidden, hermansky.data.train_words) == ((480,), 28000)


def retraining_curve(results, name="retraining"):
    (curves,) = (step["curves"] for step in results["steps"] if step["name"] == name)
    return [values["train_criterion"] for _, values in curves]


def test_lat_bn_climbs_alike_with_and_without_the_hidden_layer_on_disk(toy, tmp_path, monkeypatch):
    flat = ["system=liu2014/lat_bn", "steps.bn_objective.flatten=20", "steps.bn_objective.iterations=2"]
    stored = retraining_curve(run_job(tmp_path, *toy, *flat))
    monkeypatch.setattr("tandem.steps.lat_bn.MOST_HIDDEN_BYTES", 0)
    computed = retraining_curve(run_job(tmp_path, *toy, *flat, "steps.bn_objective.patience=3"))
    assert stored[-1] > stored[0]
    assert stored == pytest.approx(computed, rel=1e-3)


def test_lat_bn_of_a_tdnn_climbs_and_exports(toy, toy_corpus, tmp_path):
    flat = ["system=liu2014/lat_bn", "steps.bn_objective.flatten=20", "net=tdnn", *SMALL_TDNN.split()]
    curve = retraining_curve(run_job(tmp_path, *toy, *flat))
    assert curve[-1] > curve[0]
    files = sorted(toy_corpus.glob("test/6/1/*.flac"))
    expected = [line.rpartition("(")[0].strip() for line in (tmp_path / "test.hyp.trn").read_text().splitlines()]
    assert Recognizer.load(tmp_path / "model").transcribe_speaker(files) == expected
    with pytest.raises(TandemError, match="layers=all needs a net of kind mlp"):
        compose_job(*toy, *flat, "steps.retraining.layers=all")
