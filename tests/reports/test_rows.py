"""The rows of a report and of a sweep's closing table: their names, the papers' figures, and the failed jobs."""

import csv
import io
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_runs import write_config, write_failure, write_run

from tandem import TandemError
from tandem.cli.report import report
from tandem.cli.table import print_sweep
from tandem.reports.labels import short_value, short_values


def rows_of(folder, *options):
    report([str(folder), *options, f"-o{folder / 'table.csv'}"])
    return list(csv.DictReader(io.StringIO((folder / "table.csv").read_text("utf-8"))))


def names_of(folder, *options):
    return [row["System"] for row in rows_of(folder, *options)]


def test_two_experiments_have_two_names(tmp_path):
    write_run(tmp_path / "a", 2, "experiment=study")
    write_run(tmp_path / "b", 3, "experiment=short", edits=["model.iterations=4", "model.realign=[2]"])
    write_run(tmp_path / "c", 3, system="mono")
    assert names_of(tmp_path) == ["tri experiment=study", "tri experiment=short", "mono"]


def test_an_edit_shows_beside_a_typed_difference(tmp_path):
    write_run(tmp_path / "a", 2, "decode.beam=9")
    write_run(tmp_path / "b", 3, "decode.beam=10", edits=["model.realign=[2]"])
    assert names_of(tmp_path) == ["tri decode.beam=9 model.realign=[6,13]", "tri decode.beam=10 model.realign=[2]"]


def test_a_value_that_all_runs_have_is_not_named_however_it_was_given(tmp_path):
    write_run(tmp_path / "a", 2, "sizes.gaussians=77", "decode.beam=9")
    write_run(tmp_path / "b", 3, "decode.beam=10", edits=["sizes.gaussians=77"])
    assert names_of(tmp_path) == ["tri decode.beam=9", "tri decode.beam=10"]


def test_sizes_that_follow_the_minutes_are_not_named(tmp_path):
    write_run(tmp_path / "a", 2, "data.train_minutes=3", edits=["sizes.gaussians=364"])
    write_run(tmp_path / "b", 3, "data.train_minutes=6", edits=["sizes.gaussians=634"])
    assert names_of(tmp_path) == ["tri data.train_minutes=3", "tri data.train_minutes=6"]


def test_many_differences_are_counted_and_still_tell_all_runs_apart(tmp_path):
    many = [f"model.{key}=1" for key in "abcde"]
    write_run(tmp_path / "0", 2)
    write_run(tmp_path / "1", 3, edits=[*many, "model.z=1"])
    write_run(tmp_path / "2", 4, edits=[*many, "model.z=2"])
    assert names_of(tmp_path)[2] == "tri model.a=1 model.b=1 model.c=1 model.z=2 and 2 more"


def test_runs_with_nothing_else_to_tell_them_apart_go_by_hardware_or_folder(tmp_path):
    write_run(tmp_path / "threads/0", 2, "trainer.threads=1")
    write_run(tmp_path / "threads/1", 2, "trainer.threads=2")
    assert names_of(tmp_path / "threads") == ["tri trainer.threads=1", "tri trainer.threads=2"]
    for name in ("python/a/run", "python/b/run"):
        write_run(tmp_path / name, 2)
        shutil.rmtree(tmp_path / name / ".hydra")
    assert names_of(tmp_path / "python") == ["tri (a/run)", "tri (b/run)"]


def test_drawn_values_are_short(tmp_path):
    write_run(tmp_path / "0", 2, "decode.beam=10.548813503927324")
    write_run(tmp_path / "1", 2, "decode.beam=7.151893663724195")
    assert names_of(tmp_path) == ["tri decode.beam=10.5", "tri decode.beam=7.15"]
    texts = ["0.000123456789", "12345.678", "[0.9,1.0333333]", "lm-1.234567/3.141592.arpa", 1200, None]
    short = ["0.000123", "12346", "[0.9,1.03]", "lm-1.234567/3.141592.arpa", "1200", "null"]
    assert [short_value(text) for text in texts] == short


@given(st.sets(st.floats(-1e6, 1e6) | st.floats(1, 1.0001), max_size=6))
def test_short_values_stay_apart_and_close(values):
    short = short_values(values)
    assert len(set(short.values())) == len(values)
    assert all(float(text) == pytest.approx(float(whole), rel=0.006) for whole, text in short.items())


def test_rows_parts_and_headings_are_renamed(tmp_path):
    write_run(tmp_path / "0", 2, "sizes.gaussians=800")
    write_run(tmp_path / "1", 4, "sizes.gaussians=900")
    write_run(tmp_path / "2", 6, "sizes.gaussians=950")
    write_run(tmp_path / "3", 8, system="mono")
    pairs = [("tri", "Triphones"), ("sizes.gaussians", "G"), ("sizes.gaussians=900", "(large)"), ("p", "P")]
    options = [word for pair in [*pairs, ("tri sizes.gaussians=950", "Ours")] for word in ("--rename", *pair)]
    for baseline in ("Ours", "tri sizes.gaussians=950", str(tmp_path / "2")):
        rows = rows_of(tmp_path, *options, f"--baseline={baseline}", "--columns=p,errors")
        assert [row["System"] for row in rows] == ["Triphones G=800", "Triphones (large)", "Ours", "mono"]
        assert list(rows[0])[:3] == ["System", "P", "Errors / baseline's"]
        assert rows[0]["Errors / baseline's"] == "0.333"
    with pytest.raises(TandemError, match=r"--rename 'trii'.*'tri sizes.gaussians=800'"):
        rows_of(tmp_path, "--rename", "trii", "x")
    with pytest.raises(TandemError, match="no heading starts with 'wer'"):
        rows_of(tmp_path, "--columns=wer")


@pytest.mark.parametrize(
    ("system", "overrides", "expected"),
    [
        ("liu2014/bn", ["sizes.baseline=plp"], {"WER %, Switchboard": "18.3"}),
        ("liu2014/bn", ["sizes.baseline=mfcc_pitch"], {"CER %, Mandarin": "13.6"}),
        ("liu2014/mfcc_pitch", ["sizes.baseline=mfcc_pitch", "name=mine"], {"CER %, Mandarin": "18.2"}),
        ("liu2014/lat_bn_fixed", ["sizes.baseline=mfcc_pitch"], {}),
        ("liu2014/lat_bn", ["steps.retraining.indirect=false"], {"WER %, Switchboard": "17.9"}),
        ("lu2014/gmm", ["scale=lu2014_109h"], {"WER %, Eval2000, 109 h": "40.1"}),
        ("lu2014/gmm", ["steps.lda.context=4"], {"WER %, Eval2000, 33 h": "45.4"}),
        ("lu2014/gmm_lda_stc", ["steps.lda.context=4"], {"WER %, Eval2000, 33 h": "42.1"}),
        ("tri", ["name=lu2014/gmm"], {}),
    ],
)
def test_the_published_figure_is_that_of_the_runs_settings(tmp_path, system, overrides, expected):
    write_run(tmp_path / "0", 2, *overrides, system=system)
    (row,) = rows_of(tmp_path)
    assert {key.removeprefix("Published: "): row[key] for key in row if key.startswith("Published")} == expected


@pytest.fixture
def mixed(tmp_path):
    write_run(tmp_path / "0", 2, "sizes.states=8", "seed=0")
    write_failure(tmp_path / "1", "decode.sets: data=toy has no <nope>.\nChoose from dev.", "sizes.states=9", "seed=0")
    write_run(tmp_path / "2", 4, "sizes.states=8", "seed=1")
    write_config(tmp_path / "3", "sizes.states=9", "seed=1")
    write_run(tmp_path / "4", 4, "sizes.states=7", "seed=0")
    (tmp_path / "4/results.json").write_text("{")
    return tmp_path


def test_the_report_lists_the_jobs_without_results(mixed, capsys):
    report([str(mixed), str(mixed / "0")])
    table, listed = capsys.readouterr().out.split("\n3 jobs have no results:\n\n")
    assert table.splitlines()[2].startswith("| tri sizes.states=8 | 2 |")
    failed, running, damaged = listed.splitlines()
    assert failed.endswith(r"1 (tri sizes.states=9 seed=0): decode.sets: data=toy has no \<nope\>. Choose from dev.")
    assert "3 (tri sizes.states=9 seed=1): It has not ended" in running
    assert "is not a finished run" in damaged
    report([str(mixed), *(f"-o{mixed}/report.{suffix}" for suffix in ("html", "tex", "csv"))])
    assert "has no <nope>" in capsys.readouterr().err
    assert "has no &lt;nope&gt;" in (mixed / "report.html").read_text("utf-8")
    assert all(line[0] == "%" for line in (mixed / "report.tex").read_text("utf-8").splitlines()[-4:])
    with pytest.raises(TandemError, match=r"(?s)No run has finished.*has no <nope>"):
        report([str(mixed / "1")])


def test_the_closing_table_has_each_job_each_mean_and_each_reason(mixed, capsys):
    print_sweep([mixed / str(job) for job in range(6)])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines() if line.strip(" ─")]
    assert lines[:5] == [
        "job system data dev WER % dev CER % test WER % test CER % LM weight penalty",
        "0 tri sizes.states=8 seed=0 toy 2.00 2.00 12.0 0.0",
        "2 tri sizes.states=8 seed=1 toy 4.00 4.00 12.0 0.0",
        "tri sizes.states=8, mean of 2 seeds toy 3.00 ± 1.41 3.00 ± 1.41 12.0 0.0",
        "4 jobs have no results:",
    ]
    assert "has no <nope>" in lines[5]


def test_a_users_file_is_kept_and_then_nothing_is_written(tmp_path):
    write_run(tmp_path / "0", 2)
    (tmp_path / "paper.tex").write_text("My paper")
    arguments = [str(tmp_path), f"-o{tmp_path}/table.md", f"-o{tmp_path}/paper.tex"]
    with pytest.raises(TandemError, match=r"paper\.tex.*--overwrite"):
        report(arguments)
    assert (tmp_path / "paper.tex").read_text() == "My paper"
    assert not (tmp_path / "table.md").exists()
    report([*arguments, "--overwrite"])
    write_run(tmp_path / "1", 7, system="mono")
    report(arguments)
    assert all("mono" in (tmp_path / name).read_text() for name in ("table.md", "paper.tex"))
