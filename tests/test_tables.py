"""scripts/tables.py, on runs that are written by hand."""

import json
from pathlib import Path

import pytest

from tandem.config.compose import compose_job

ROOT = Path(__file__).parents[1]


@pytest.fixture
def tables(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    import tables

    return tables


def write_run(folder, errors):
    folder.mkdir(parents=True)
    provenance = {"commit": "1234567890", "clean": True, "cpu": "A CPU", "gpu": None}
    results = {"format": 2, "system": "tri", "synthetic": False, "parameters": 100, "provenance": provenance}
    (folder / "results.json").write_text(json.dumps(results))
    rows = [[str(index), "speaker", str(index), {}, 10, errors] for index in range(20)]
    (folder / "utterances.json").write_text(json.dumps({"test": rows}))


def test_a_page_gets_the_runs_figures_and_keeps_a_table_that_lacks_a_run(tables, tmp_path):
    write_run(tmp_path / "g/old", 4)
    write_run(tmp_path / "g/new", 3)
    claims = {
        "Modest": {"system": "new", "baseline": "old", "published": 20},
        "Bold": {"system": "new", "baseline": "old", "published": 40},
        "Wrong": {"system": "old", "baseline": "new", "published": 5},
    }
    columns = {"WER": "wer test", "Theirs": {"old": 1.5}}
    spec = {
        "paper": "Paper",
        "page": "page.md",
        "tables": {
            "claims": {"group": "g", "claims": claims},
            "rates": {"group": "g", "rows": ["old", "new"], "columns": columns},
            "later": {"group": "g", "rows": ["old", "absent"], "columns": columns},
        },
    }
    page = tmp_path / "page.md"
    page.write_text("".join(f"<!-- table: {name} -->\nstale {name}\n<!-- end -->\n" for name in spec["tables"]))
    assert tables.fill(spec, tmp_path, tmp_path) == ["page.md: the table later lacks the run g/absent"]
    text = page.read_text()
    assert "| old | 40.00 | 1.5 |\n| new | 30.00 |  |\n\n<sub>Commit 1234567, on A CPU.</sub>" in text
    assert text.count("stale") == 1
    rows = tables.joined_claims({"paper": spec}, tmp_path).splitlines()[2:]
    assert rows[0] == "| [Paper](page.md) | Modest | 20 | 25.0 (25.0 to 25.0) | Yes |"
    assert [row.split(" | ")[-1] for row in rows[1:]] == ["In part |", "No |"]


def test_each_table_has_its_place_and_its_runs(tables):
    for spec in tables.read_specs().values():
        commands = tables.commands(spec, "DATA")
        for name, table in spec["tables"].items():
            assert len(tables.region(name).findall((ROOT / table.get("page", spec["page"])).read_text("utf-8"))) == 1
            claimed = [claim[side] for claim in table.get("claims", {}).values() for side in ("system", "baseline")]
            assert {f"{table['group']}/{row}" for row in table.get("rows", claimed)} <= set(commands)
        compose_job(*list(commands.values())[-1])
    assert tables.joined_claims(tables.read_specs()) in (ROOT / "experiments/README.md").read_text("utf-8")
