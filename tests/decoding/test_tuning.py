import numpy as np
import pytest
from toy import run_job, toy_overrides

from tandem.decoding.tuning import tune
from tandem.search.options import Weights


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
