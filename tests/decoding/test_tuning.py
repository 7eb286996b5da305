import numpy as np
import pytest
from toy import results_in, run_job, toy_overrides

from tandem.cli.score import score
from tandem.decoding.rounds import pilot_stride, tune_after_pilot
from tandem.decoding.tuning import tune
from tandem.search.options import Beams, Weights


@pytest.mark.parametrize("start", [Weights(3, 0), Weights(10, 0.3), Weights(77, -2)])
@pytest.mark.parametrize(("weight", "penalty"), [(16, 0), (64, -4.5), (4, 6)])
def test_the_grid_widens_until_it_holds_the_minimum(start, weight, penalty):
    def errors(grid):
        return [
            round(500 * np.log(w.lm_weight / weight) ** 2 + 20 * (w.insertion_penalty - penalty) ** 2) for w in grid
        ]

    assert tune(errors, start) == Weights(weight, penalty)


@pytest.mark.parametrize("start", [Weights(5, -3), Weights(12, 0.5), Weights(90, 4)])
def test_a_flat_surface_gives_the_usual_weights(start):
    assert tune(lambda grid: [3] * len(grid), start) == Weights(16, 0)


def test_a_run_ends_with_the_same_weights_from_any_start(toy_corpus, tmp_path):
    overrides = [*toy_overrides(toy_corpus, tmp_path / "store"), "system=mono", "decode.sets=[dev]"]
    low, high = (run_job(tmp_path / str(start), *overrides, f"decode.lm_weight={start}") for start in (3, 70))
    assert (low["lm_weight"], low["insertion_penalty"]) == (high["lm_weight"], high["insertion_penalty"])


@pytest.mark.parametrize(
    ("best_on_pilot", "searched_in_full"), [(200, [181.019]), (128, [128]), (64, [64, 128, 181.019])]
)
def test_all_of_dev_is_decoded_again_only_if_the_pilot_was_far_off(best_on_pilot, searched_in_full):
    searched = []

    def towards(best, weights):
        """Lattices show no weight that is more than an octave away."""
        return Weights(np.clip(best, weights.lm_weight / 2, weights.lm_weight * 2))

    def best_on_all(weights):
        searched.append(weights.lm_weight)
        return towards(190 if best_on_pilot > 64 else 200, weights)

    tuned = tune_after_pilot(Weights(16), lambda weights: towards(best_on_pilot, weights), best_on_all)
    assert searched == searched_in_full
    assert tuned.search_weights.lm_weight == searched[-1]
    assert tuned.best_weights.lm_weight >= 190


def test_a_pilot_that_is_near_the_start_leaves_the_weight_there():
    tuned = tune_after_pilot(Weights(45), lambda _: Weights(32), lambda _: Weights(51))
    assert tuned == (Weights(51), Weights(45.255))


def test_a_short_dev_set_has_no_pilot():
    assert [pilot_stride(60 * minutes) for minutes in (0, 5.9, 6, 32)] == [1, 1, 3, 16]


def test_beams_narrow_above_their_weight_and_never_below_half():
    beams = Beams(beam=16, lattice_beam=6, beam_weight=64)
    assert [beams.under(Weights(weight)).beam for weight in (10, 64, 128, 1e12)] == pytest.approx([16, 16, 12, 8])
    assert beams.under(Weights(128)).lattice_beam == 4.5
    assert Beams(beam=16).under(Weights(1000)).beam == 16


def test_a_run_and_its_model_tune_alike_after_a_pilot(toy_corpus, tmp_path, monkeypatch):
    monkeypatch.setattr("tandem.decoding.tuner.pilot_stride", lambda seconds: 3)
    overrides = toy_overrides(toy_corpus, tmp_path / "store")
    results = run_job(tmp_path / "run", *overrides, "system=mono", "decode.lm_weight=3", "++decode.beam_weight=8")
    decodings = [step["name"] for step in results["steps"] if step["name"].startswith("decode ")]
    assert decodings.count("decode 1/3 of dev") > 1
    assert decodings.count("decode dev") == 1
    score(
        [str(tmp_path / "run/model"), *overrides[:2], "--lm-weight=3", "decode.tune=true", "-o", str(tmp_path / "out")]
    )
    scored = results_in(tmp_path / "out")
    assert (scored["lm_weight"], scored["sets"]) == (results["lm_weight"], results["sets"])
