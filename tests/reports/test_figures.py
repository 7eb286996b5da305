"""What the figures of a report show."""

import json
from itertools import product

import pytest
from made_runs import write_run
from matplotlib.backends.backend_agg import FigureCanvasAgg

from tandem import TandemError
from tandem.cli.report import report
from tandem.reports.charts import Chart
from tandem.reports.tables import Table


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """Reports the runs in `tmp_path`, and returns the figure that would be saved."""
    figures = []
    monkeypatch.setattr(Chart, "render", lambda chart, form: figures.append(chart.figure) or b"")

    def draw(*options):
        report([str(tmp_path), *options, f"-o{tmp_path / 'figure.pdf'}"])
        return figures[-1]

    return draw


def lines_of(figure):
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    return {name: line.get_xydata().tolist() for name, line in zip(names, figure.axes[0].lines, strict=True)}


def test_each_format_is_what_its_name_says_and_the_same_again(tmp_path):
    write_run(tmp_path / "0", 2)
    outputs = {b"%PDF": tmp_path / "a.pdf", b"\x89PNG": tmp_path / "a.png", b"<svg": tmp_path / "a.svg"}
    report([str(tmp_path), *(f"-o{path}" for path in [*outputs.values()])])
    assert all(path.read_bytes().startswith(start) for start, path in outputs.items())
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    report([str(tmp_path), f"-o{tmp_path / 'b.pdf'}"])
    assert (tmp_path / "a.pdf").read_bytes() == (tmp_path / "b.pdf").read_bytes()


def test_a_baseline_is_a_level_and_a_key_need_not_be_typed(tmp_path, drawn):
    write_run(tmp_path / "0", 4, "experiment=small", edits=["sizes.gaussians=500"])
    write_run(tmp_path / "1", 3, "experiment=large", edits=["sizes.gaussians=2000"])
    write_run(tmp_path / "2", 2)
    write_run(tmp_path / "3", 9, system="mono")
    figure = drawn("--against=sizes.gaussians", "--baseline=mono", "--rename", "sizes.gaussians", "Gaussians")
    assert lines_of(figure) == {"tri": [[500, 4], [1000, 2], [2000, 3]], "mono": [[0, 9], [1, 9]]}
    assert figure.axes[0].get_xlabel() == "Gaussians"
    for key in ("sizes.gausians", "sizes.width"):
        with pytest.raises(TandemError, match=key):
            drawn(f"--against={key}")


def test_other_keys_make_other_lines_and_two_keys_a_heat_map(tmp_path, drawn):
    for job, (states, beam) in enumerate(product([50, 20], [0.123456, 9, 11])):
        if job != 4:
            write_run(tmp_path / str(job), job + 1, f"sizes.states={states}", f"decode.beam={beam}")
    assert lines_of(drawn("--against=sizes.states"))["tri decode.beam=11"] == [[20, 6], [50, 3]]
    write_run(tmp_path / "mono", 9, system="mono")
    axes = drawn("--against=decode.beam,sizes.states", "--baseline=mono").axes[0]
    assert axes.collections[0].get_array().reshape(2, 3).tolist() == [[4, None, 6], [1, 2, 3]]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0.123", "9", "11"]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["20", "50"]
    assert {text.get_position(): text.get_text() for text in axes.texts}[2, 0] == "6.0"
    assert "mono: 9.0" in axes.get_title()


def test_the_trials_of_a_search_are_dots(tmp_path, drawn):
    for job in range(14):
        write_run(tmp_path / str(job), job, f"decode.beam={10 ** (job / 4)}", f"decode.lm_weight={job * 7 % 15}")
    figure = drawn("--against=decode.beam")
    assert list(lines_of(figure)) == ["tri"]
    assert (figure.axes[0].lines[0].get_linestyle(), figure.axes[0].get_xscale()) == ("None", "log")
    dots = drawn("--against=decode.beam,decode.lm_weight").axes[0].collections[0]
    assert dots.get_array().tolist() == list(range(14))


def test_a_condition_and_the_systems_can_be_the_axis(tmp_path, drawn):
    for system, errors in {"tri": 2, "mono": 4}.items():
        write_run(tmp_path / system, errors, system=system)
        path = tmp_path / system / "utterances.json"
        sets = json.loads(path.read_text())
        for number, row in enumerate(sets["test"]):
            row[3] = {"snr": "clean" if number % 2 else "5"}
        path.write_text(json.dumps(sets))
    assert lines_of(drawn("--against=snr")) == {"mono": [[0, 0], [1, 8]], "tri": [[0, 0], [1, 4]]}
    (axes,) = drawn("--against=system").axes
    assert dict(zip(*axes.lines[0].get_data())) == {"mono": 4, "tri": 2}


def test_long_names_stay_inside_the_figure(tmp_path, drawn):
    for job in range(6):
        write_run(tmp_path / str(job), job, f"decode.lm=/a/long/path/{'to/the/language/model/' * 6}{job}.arpa")
    figure = drawn()
    FigureCanvasAgg(figure).draw()
    legend = figure.legends[0].get_window_extent()
    assert 0 <= legend.x0 < legend.x1 <= figure.bbox.x1
    assert legend.y1 < figure.axes[0].get_tightbbox().y0
    assert figure.axes[0].bbox.height > 2 * figure.dpi


def test_a_wide_table_is_split_with_no_column_lost():
    table = Table(["name", *(f"speaker{n}" for n in range(40))], [["tri", *range(40)]])
    parts = table.in_parts(110)
    assert [cell for part in parts for cell in part.rows[0][1:]] == list(range(40))
    assert all(part.rows[0][0] == "tri" and len("   ".join(part.headings[1:])) <= 110 for part in parts)


def test_the_pages_first_table_is_split_too(tmp_path, monkeypatch):
    monkeypatch.setattr("tandem.reports.page.TABLE_CHARACTERS", 40)
    write_run(tmp_path / "a", 2)
    report([str(tmp_path), f"-o{tmp_path / 'page.html'}"])
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count("<th>System</th>") > 1
    assert page.count("<th>p</th>") == 1
