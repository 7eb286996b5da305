"""`tandem plan --explain` and `--mermaid`."""

import re
from pathlib import Path

import pytest

from tandem import TandemError
from tandem.cli import reference
from tandem.cli.plan import plan
from tandem.config.compose import compose_job
from tandem.pipeline.diagram import mermaid


def test_every_kind_and_key_is_described():
    entries = reference.entries()
    ours = {name: cls for name, cls in entries.items() if cls.__module__.startswith(reference.DOCUMENTED_MODULES)}
    assert {"lda", "plda", "encoder", "librispeech"} <= set(ours)
    assert [name for name, cls in ours.items() if not reference.summary(cls)] == []
    keys = ((name, key) for name, cls in ours.items() for key in reference.keys_of(cls))
    assert [(name, key.name) for name, key in keys if not key.meaning[:1].strip()] == []


def test_the_reference_page_is_current(capsys):
    plan(["--explain", "all"])
    page = Path(__file__).parents[2] / "docs/reference.md"
    assert capsys.readouterr().out == page.read_text("utf-8"), "Run: tandem plan --explain all > docs/reference.md"


def test_an_entry_has_its_inherited_keys_and_a_wrong_name_gets_advice(capsys):
    plan(["--explain", "decode"])
    assert {"lattice_beam", "nbest"} <= set(re.findall(r"(?m)^(\w+)=\S+ +\S", capsys.readouterr().out))
    with pytest.raises(TandemError, match="Did you mean plda"):
        plan(["--explain", "pldaa"])


def test_the_flowchart_follows_the_configuration(capsys):
    plan(["--mermaid", "system=lda_stc"])
    chart = capsys.readouterr().out
    names = dict(re.findall(r'(n\d+)\W+"([\w.]+)', chart))
    edges = {(names[source], names[target]) for source, target in re.findall(r"(n\d+) --> (n\d+)", chart)}
    assert {("cmvn", "lda"), ("tri", "tri_alignment"), ("lda", "system")} <= edges
    assert ("system", "lda") not in edges


def test_a_name_stays_text_in_the_flowchart():
    system = compose_job("system=mono").system
    system._name = 'a"] --> <b>'
    assert '[["a#34;#93; --#62; #60;b#62;: train"]]' in mermaid(system)
