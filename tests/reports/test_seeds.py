"""Reports of runs that differ only by seed."""

import csv
import statistics

import pytest
from made_runs import write_run

from tandem import TandemError
from tandem.cli.report import report
from tandem.reports import charts


@pytest.fixture
def sweep(tmp_path):
    write_run(tmp_path / "0", 2, "sizes.states=8")
    write_run(tmp_path / "1", 4, "sizes.states=8", "seed=1", "trainer.threads=1")
    write_run(tmp_path / "2", 9, "+model.seed=2", "sizes.states=8")
    write_run(tmp_path / "3", 1, "sizes.states=16", "seed=1")
    return tmp_path


def rows_of(folder, *options):
    report([str(folder), *options, f"-o{folder / 'table.csv'}"])
    return list(csv.DictReader((folder / "table.csv").read_text().splitlines()))


def test_seeds_share_a_row_with_their_mean_and_spread(sweep):
    deviation = statistics.stdev([2, 4, 9])
    mean, single = rows_of(sweep, "--baseline=tri sizes.states=8")
    assert (mean["System"], mean["Seeds"], single["Seeds"], single["test WER % SD"]) == (
        "tri sizes.states=8",
        "3",
        "1",
        "",
    )
    for name in ("dev", "test"):
        assert (mean[f"{name} WER %"], mean[f"{name} WER % SD"]) == ("5.00", f"{deviation:.2f}")
    assert single["Errors / baseline's"] == "0.200"
    by_speaker = rows_of(sweep, "--by=speaker")[0]
    assert (by_speaker["ann"], by_speaker["ann SD"], by_speaker["bob"]) == ("10.0", f"{2 * deviation:.1f}", "0.0")
    for suffix, sign in {"md": "±", "html": "±", "tex": r"$\pm$"}.items():
        report([str(sweep), f"-o{sweep}/report.{suffix}"])
        assert f"5.00 {sign} {deviation:.2f} (" in (sweep / f"report.{suffix}").read_text("utf-8")
    assert [row["test WER %"] for row in rows_of(sweep, "--each-seed")] == ["2.00", "4.00", "9.00", "1.00"]


def test_charts_show_the_mean_and_spread(sweep, monkeypatch):
    lines, plot = [], charts._plot
    monkeypatch.setattr(charts, "_plot", lambda axes, points, index: lines.append(points) or plot(axes, points, index))
    for options, point in [(["--against=sizes.states"], 0), ([], 1)]:
        lines.clear()
        report([str(sweep), *options, f"-o{sweep / 'chart.svg'}"])
        assert (lines[0][point].y, lines[0][point].spread) == pytest.approx((5, statistics.stdev([2, 4, 9])))
        assert "standard deviation" in (sweep / "chart.svg").read_text("utf-8")


def test_a_repeated_seed_another_system_and_other_utterances_stay_apart(tmp_path):
    write_run(tmp_path / "0", 2)
    write_run(tmp_path / "1", 4, "seed=1")
    write_run(tmp_path / "2", 2, "seed=0")
    write_run(tmp_path / "3", 7, "seed=2", system="mono")
    write_run(tmp_path / "4", 8, "data.seed=1", ids=[f"v{n}" for n in range(10)])
    assert [row["ann"] for row in rows_of(tmp_path, "--by=speaker")] == ["6.0", "4.0", "14.0", "16.0"]


def test_runs_are_matched_by_their_references_and_not_by_counts_of_words(tmp_path):
    write_run(tmp_path / "0", 2, words=9, reference="{ A / B C }")
    write_run(tmp_path / "1", 4, "seed=1", words=11, reference="{ a / b c }")
    write_run(tmp_path / "2", 6, system="mono", words=12, reference="{ A / B C }")
    assert [(row["Seeds"], row["test WER %"]) for row in rows_of(tmp_path)] == [("2", "3.00"), ("1", "5.00")]
    write_run(tmp_path / "3", 2, "seed=2", words=9, reference="D")
    with pytest.raises(TandemError, match="different utterances or transcripts"):
        rows_of(tmp_path)


@pytest.mark.parametrize(
    ("edits", "more", "names"),
    [
        (["model.iterations=1"], {}, ["tri model.iterations=20", "tri model.iterations=1"]),
        (["sizes.gaussians=800"], {}, ["tri sizes.gaussians=1000", "tri sizes.gaussians=800"]),
        (
            ["trainer.gradient_clip_val=5"],
            {},
            ["tri trainer.gradient_clip_val=null", "tri trainer.gradient_clip_val=5"],
        ),
        (["model.floor=0.1"], {}, ["tri", "tri model.floor=0.1"]),
        ([], {"tandem": "0.2.0"}, ["tri release=0.3.0", "tri release=0.2.0"]),
        ([], {"steps": [{"name": "lexicon", "key": "lexicon-abcdef01"}]}, ["tri", "tri lexicon=abcdef"]),
        (["sizes.width=8", "trainer.threads=4", "store=other", "data.root=/copy", "decode.beam=13"], {}, ["tri"]),
    ],
)
def test_only_runs_of_one_real_configuration_are_seeds(tmp_path, edits, more, names):
    write_run(tmp_path / "0", 2, "experiment=study", "seed=0")
    write_run(tmp_path / "1", 4, "experiment=study", "seed=1", edits=edits, **more)
    assert [row["System"] for row in rows_of(tmp_path)] == names


def test_a_seed_from_a_config_file_counts(tmp_path):
    write_run(tmp_path / "0", 2, edits=["seed=5"])
    write_run(tmp_path / "1", 4, edits=["seed=6"])
    assert [(row["System"], row["Seeds"]) for row in rows_of(tmp_path)] == [("tri", "2")]
    assert [row["System"] for row in rows_of(tmp_path, "--each-seed")] == ["tri seed=5", "tri seed=6"]
