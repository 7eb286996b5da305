"""Comparing alignments with corrected TextGrids."""

import csv
from functools import cache

import numpy as np
import pytest
from praatio import textgrid

from tandem import TandemError
from tandem.audio.timed import Timed
from tandem.cli.boundaries import boundaries
from tandem.evaluation.boundaries import OTHER_LABEL_COST, UNPAIRED_COST, compare, read_label_map


def tier(labels, edges):
    return [Timed(label.strip("."), start, end) for label, start, end in zip(labels.split(), edges, edges[1:])]


def save(path, **tiers):
    grid = textgrid.Textgrid()
    for name, units in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, [(one.start, one.end, one.text) for one in units if one.text], 0, 1))
    path.parent.mkdir(parents=True, exist_ok=True)
    grid.save(str(path), "short_textgrid", True)


def rows(capsys):
    return [line.strip("| ").split(" | ")[1:] for line in capsys.readouterr().out.splitlines()[2:]]


@pytest.mark.parametrize("seed", range(12))
def test_the_banded_search_finds_the_cheapest_edit_alignment(seed):
    random = np.random.default_rng(seed)
    truths, found = (
        tier(" ".join(random.choice(list("abc"), count)), random.exponential(0.7, count + 1).cumsum().tolist())
        for count in random.integers(1, 25, 2)
    )

    def pair_cost(truth, other):
        return (
            abs(truth.start - other.start) + abs(truth.end - other.end) + OTHER_LABEL_COST * (truth.text != other.text)
        )

    @cache
    def cheapest(i, j):
        if not (i and j):
            return UNPAIRED_COST * (i + j)
        paired = cheapest(i - 1, j - 1) + pair_cost(truths[i - 1], found[j - 1])
        return min(paired, UNPAIRED_COST + min(cheapest(i - 1, j), cheapest(i, j - 1)))

    comparison = compare(truths, found)
    starts = [boundary for boundary in comparison.boundaries if boundary.edge == "start"]
    by_start = {unit.start: unit for unit in (*truths, *found)}
    cost = sum(pair_cost(by_start[one.reference], by_start[one.aligned]) for one in starts)
    cost += UNPAIRED_COST * (comparison.unpaired + len(found) - len(starts))
    assert cost == pytest.approx(cheapest(len(truths), len(found)))


def test_the_command_measures_words_and_phones_and_names_what_it_leaves_out(tmp_path, capsys, caplog):
    phones = tier(". tcl t ix q .", [0, 0.1, 0.2, 0.3, 0.5, 0.6, 1])
    save(tmp_path / "mine/ann/a.TextGrid", Words=tier("sil To .", [0, 0.1, 0.6, 1]), phones=phones)
    save(tmp_path / "mine/ann/b.TextGrid", phones=phones)
    found = {"words": tier(". to .", [0, 0.07, 0.6, 1]), "phones": tier(". T AH0 .", [0, 0.07, 0.31, 0.5, 1])}
    save(tmp_path / "out/ann-a.TextGrid", **found)
    (tmp_path / "map").write_text("# closures\ntcl t = t\nix = ih ah\n")
    arguments = [str(tmp_path / "mine"), str(tmp_path / "out"), f"--map={tmp_path / 'map'}"]
    boundaries(arguments)
    assert rows(capsys) == [
        ["phones", "4", "12.5", "10.0", "-2.5", "75", "75", "100", "1"],
        ["words", "2", "15.0", "15.0", "-15.0", "50", "50", "100", "0"],
        ["word starts after a pause", "1", "30.0", "30.0", "-30.0", "0", "0", "100"],
        ["word ends before a pause", "1", "0.0", "0.0", "0.0", "100", "100", "100"],
    ]
    assert "nothing is compared with" in caplog.text
    assert "b.TextGrid" in caplog.text
    boundaries([*arguments, "--each"])
    every = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert [(row["label"], row["error_ms"]) for row in every if row["edge"] == "start"] == [
        ("to", "-30.0"),
        ("tcl t", "-30.0"),
        ("ix", "10.0"),
    ]


def test_tiers_pair_by_speaker_and_added_tiers_are_the_aligners(tmp_path, capsys):
    starts = {"ann - words": 0.1, "bob - words": 0.5, "bob - tandem words": 0.52, "ann - tandem words": 0.14}
    save(path := tmp_path / "a.TextGrid", **{name: tier("hi", [start, 0.9]) for name, start in starts.items()})
    boundaries([str(path), str(path)])
    assert rows(capsys)[0][:3] == ["words", "4", "15.0"]


def test_a_maps_lines_add_up_and_may_end_in_comments(tmp_path):
    (tmp_path / "map").write_text("ix = ih\nh# =  # a pause\nix = ah # too\n")
    assert read_label_map(tmp_path / "map") == {("ix",): ["ih", "ah"], ("h#",): [""]}
    (tmp_path / "map").write_text("# nothing\n")
    with pytest.raises(TandemError, match="maps no label"):
        read_label_map(tmp_path / "map")


def test_what_cannot_be_compared_is_refused(tmp_path):
    save(path := tmp_path / "a.TextGrid", notes=tier("hi", [0, 1]))
    with pytest.raises(TandemError, match="tiers whose names end in"):
        boundaries([str(path), str(path)])
    with pytest.raises(TandemError, match="is no TextGrid"):
        boundaries([str(path), str(tmp_path / "none")])
    (tmp_path / "map").write_text("ix ih\n")
    with pytest.raises(TandemError, match="map, line 1"):
        boundaries([str(path), str(path), f"--map={tmp_path / 'map'}"])
