"""scripts/tables.py, on runs that are written directly and on small programs."""

import json
import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest

from tandem.config.compose import compose_job
from tandem.reports.tables import Figure

ROOT = Path(__file__).parents[1]


@pytest.fixture
def tables(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return import_module("tables")


def write_run(folder, errors, dev_errors, gpu=None):
    folder.mkdir(parents=True)
    provenance = {"commit": "1234567890", "clean": True, "cpu": "A CPU", "gpu": gpu}
    results = {"format": 2, "system": "tri", "synthetic": False, "parameters": 100, "provenance": provenance}
    (folder / "results.json").write_text(json.dumps(results | {"sets": {"test": {"cer": errors / 2}}}))
    sets = {
        name: [[str(index), f"speaker {index % 4}", str(index), {}, 10, own_errors] for index in range(20)]
        for name, own_errors in {"dev": dev_errors, "test": errors}.items()
    }
    (folder / "utterances.json").write_text(json.dumps(sets))


def filled(tables, spec, folder):
    """What `fill` left as it was, and the page."""
    page = folder / spec["page"]
    page.write_text("".join(f"<!-- table: {name} -->\nstale {name}\n<!-- end -->\n" for name in spec["tables"]))
    return tables.fill(spec, folder, folder), page.read_text()


def test_a_page_gets_the_runs_figures_and_keeps_a_table_that_lacks_a_run(tables, tmp_path):
    write_run(tmp_path / "g/old", 4, dev_errors=5)
    write_run(tmp_path / "g/new", 3, dev_errors=4)
    write_run(tmp_path / "h/new", 2, dev_errors=4, gpu="A GPU")
    claims = {
        "Modest": {"system": "new", "baseline": "old", "published": 20},
        "Bold": {"system": "new", "baseline": "old", "published": 40},
        "Wrong": {"system": "old", "baseline": "new", "published": 5},
    }
    columns = {"WER": "wer test", "Theirs": {"old": 1.5}}
    spec = {
        "paper": "Paper",
        "page": "page.md",
        "runs": {
            "g": {"overrides": "a=1", "rows": dict.fromkeys(["old", "new", "absent"], "")},
            "h": {"overrides": "a=2", "rows": {"new": ""}},
        },
        "tables": {
            "claims": {"group": "g", "claims": claims},
            "rates": {"group": "g", "rows": ["old", "new"], "columns": columns},
            "later": {"group": "g", "rows": ["old", "absent"], "columns": columns},
            "both": {
                "group": "g",
                "rows": {"Before": "old", "After": "new"},
                "digits": 1,
                "columns": {"WER / CER": ["wer test of h", "cer test of h"]},
            },
        },
    }
    left, text = filled(tables, spec, tmp_path)
    assert left == ["page.md: the table later lacks the run g/absent"]
    assert "| old | 40.00 | 1.5 |\n| new | 30.00 |  |\n\n<sub>Commit 1234567, on A CPU.</sub>" in text
    assert "| Before |  |\n| After | 20.0 / 1.0 |\n\n<sub>Commit 1234567, on A CPU with A GPU.</sub>" in text
    assert "Intervals resample the 4 speakers" in text
    assert text.count("stale") == 1
    rows = tables.joined_claims({"paper": spec}, tmp_path).splitlines()[2:]
    assert rows[0] == "| [Paper](page.md) | Modest | 20 | 20.0 | 25.0 (25.0 to 25.0) | Yes |"
    assert [row.split(" | ")[-1] for row in rows[1:]] == ["In part |", "No |"]


def test_claims_from_a_pages_figures_have_the_gains_of_its_runs(tables, tmp_path):
    write_run(tmp_path / "g/old", 4, dev_errors=5)
    write_run(tmp_path / "g/new", 3, dev_errors=4)
    claims = {"Modest": {"system": "new", "baseline": "old", "published": 20}}
    spec = {
        "page": "page.md",
        "runs": {"g": {"overrides": "a=1", "rows": {"old": "", "new": ""}}},
        "tables": {
            "claims": {"group": "g", "claims": claims, "recorded": {"table": "rates", "dev": "Dev", "test": "Test"}},
            "rates": {"group": "g", "rows": ["old", "new"], "columns": {"Test": "interval test", "Dev": "wer dev"}},
        },
    }
    from_runs = filled(tables, spec, tmp_path)[1]
    tables.fill(spec, tmp_path / "gone", tmp_path)
    assert (tmp_path / "page.md").read_text() == from_runs
    tables.fill(spec, tmp_path / "gone", tmp_path, recorded=True)
    text = (tmp_path / "page.md").read_text()
    assert "| Modest | 20 | 20.0 | 25.0 | Yes |" in text
    assert "without intervals. Commit 1234567, on A CPU.</sub>" in text


@pytest.mark.parametrize(
    ("dev", "test", "expects", "holds"),
    [
        (8, (9, 1, 17), "gain", "Yes"),
        (6, (6, 1, 12), "gain", "In part"),  # though the interval reaches the paper's gain
        (3, (12, 8, 16), "gain", "In part"),
        (10, (10, -1, 20), "gain", "Not shown"),
        (-1, (12, 8, 16), "gain", "No"),
        (11, (-5, -9, 0), "no gain", "Yes"),
        (13, (5, 0, 9), "no gain", "In part"),
        (9, (20, 0, 30), "no loss", "Yes"),
        (7, (7, 0, 30), "no loss", "No"),
    ],
)
def test_the_verdict_on_a_published_gain_of_ten(tables, dev, test, expects, holds):
    assert import_module("table_claims").verdict(Figure(1, dev), Figure(1, *test), 10, expects) == holds


def run_programs(tables, folder, programs, **limits):
    """Run each of the `programs`, which are Python with `out` for the row's folder. Returns their page's spec."""
    start = "import sys, time, pathlib; out = pathlib.Path(sys.argv[1]); "
    rows = {name: f"{shlex.quote(start + code)} $OUT" for name, code in programs.items()}
    spec = {"page": "page.md", "runs": {"g": {"program": "python -c", "rows": rows}}}
    launcher = tables.Launcher(data=folder, store=folder, state={"commit": "abcdef123", "clean": True}, overrides=[])
    rows = tables.rows_of(spec, folder)
    launcher.run(rows.values(), **limits)
    return spec, [name for name, row in rows.items() if launcher.has_run(row)]


def test_what_programs_print_fills_tables_and_a_failed_one_fills_none(tables, tmp_path):
    programs = {
        "first": "time.sleep(0.3); (out / 'n').write_text('7'); print('| A |\\n|---|\\n| 1 ms |')",
        "second": "print('| A |\\n|---|\\n|', open('$RUNS/g/first/n').read(), 'ms |')",
        "failing": "print('| A |\\n|---|\\n| 3 ms |'); sys.exit(1)",
    }
    spec, finished = run_programs(tables, tmp_path, programs, jobs=3, processes=3)
    assert finished == ["g/first", "g/second"]
    spec["tables"] = {
        "whole": {"group": "g", "rows": ["first", "second"], "printed": 1},
        "found": {"group": "g", "rows": ["second"], "columns": {"Time": r"printed (\d+) ms"}},
        "failed": {"group": "g", "rows": ["failing"], "printed": 1},
    }
    left, text = filled(tables, spec, tmp_path)
    assert left == ["page.md: the table failed lacks the run g/failing"]
    assert "| A |\n|---|\n| 1 ms |\n| 7 ms |\n\n<sub>Commit abcdef1, on " in text
    assert "| second | 7 |" in text


def test_a_row_that_waits_for_a_step_leaves_its_slot_to_the_next(tables, tmp_path):
    waiting = import_module("table_runs").WAITING
    assert waiting in (ROOT / "tandem/store/store.py").read_text("utf-8")
    made = "(out.parent / 'next/made').exists()"
    programs = {
        "waits": f"print('{waiting}', flush=True); [time.sleep(0.05) for _ in range(400) if not {made}]; assert {made}",
        "next": "(out / 'made').touch()",
    }
    assert run_programs(tables, tmp_path, programs, jobs=1, processes=2)[1] == ["g/waits", "g/next"]


def test_rows_run_in_the_order_of_their_patterns(tables):
    rows = tables.rows_of({"runs": {"g": {"overrides": "a=1", "rows": dict.fromkeys("abc", "")}}}, Path())
    ordered = tables.in_order(rows, ["/c", "/[ac]"])
    assert [(name, row.rank) for name, row in ordered.items()] == [("g/c", 0), ("g/a", 1)]


def test_each_table_has_its_place_and_its_runs(tables):
    for spec in tables.read_specs().values():
        rows = tables.rows_of(spec, Path("page"))
        for name, table in spec["tables"].items():
            assert len(tables.region(name).findall((ROOT / table.get("page", spec["page"])).read_text("utf-8"))) == 1
            shown = table.get("rows", [])
            named = {f"{table['group']}/{row}" for row in (shown.values() if isinstance(shown, dict) else shown)}
            for claim in table.get("claims", {}).values():
                named |= {f"{claim.get('group', table['group'])}/{claim[side]}" for side in ("system", "baseline")}
            assert named <= set(rows)
        for row in [row for row in rows.values() if not row.is_program][-1:]:
            compose_job(*(re.sub(r"\$([A-Z]+)", r"\1", word) for word in row.words))
    assert tables.joined_claims(tables.read_specs()) in (ROOT / "experiments/README.md").read_text("utf-8")
