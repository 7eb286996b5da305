"""The shape of the source, and the docs' links and examples."""

import ast
import graphlib
import re
from pathlib import Path

import pytest
from toy import follow_page, results_in, toy_overrides

ROOT = Path(__file__).parents[1]
# A package imports only from those before it. Modules directly under tandem/ come first.
ORDER = [
    "",
    "runtime",
    "formats",
    "distributed",
    "fst",
    "ngrams",
    "lexicon",
    "lm",
    "hmm",
    "models",
    "transforms",
    "features",
    "search",
    "audio",
    "boundaries",
    "frames",
    "transcripts",
    "corpora",
    "export",
    "encoders",
    "nets",
    "evaluation",
    "decoding",
    "adaptation",
    "training",
    "store",
    "recognizer",
    "steps",
    "config",
    "reports",
    "pipeline",
    "dashboards",
    "launching",
    "api",
    "cli",
]
ONLY_ABOVE = {"hydra": "config", "omegaconf": "config", "wandb": "dashboards", "pydantic": "steps", "filelock": "audio"}


def imports():
    for path in (ROOT / "tandem").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        if parts[1:] not in (("__init__",), ("__main__",)):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    yield from ((".".join(parts), prefix + name.name) for name in node.names)


def level(module):
    package = module.split(".")[1]
    return ORDER.index(package if (ROOT / "tandem" / package).is_dir() else "")


def test_imports_run_one_way():
    found = [(a, b) for a, b in imports() if "compat" not in (a.split(".")[1], b.split(".")[min(1, b.count("."))])]
    assert ("tandem.pipeline.results", "tandem.evaluation.wer.Errors") in found
    assert [(a, b) for a, b in found if b.startswith("tandem.") and level(b) > level(a)] == []
    assert [(a, b) for a, b in found if level(a) < ORDER.index(ONLY_ABOVE.get(b.split(".")[0], ""))] == []


def test_code_for_earlier_releases_is_imported_only_when_it_is_needed():
    early = []
    for path in (ROOT / "tandem").rglob("*.py"):
        if path.parent.name not in ("compat", "tandem"):
            early += [path.name for _ in re.finditer(r"(?m)^from tandem\.compat", path.read_text("utf-8"))]
    assert early == []


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    needs = {}
    for module, name in imports():
        needs.setdefault(module.removesuffix(".__init__"), set()).add(name)
    modules = {
        module: {name if name in needs else name.rpartition(".")[0] for name in needs[module]} for module in needs
    }
    assert "tandem.steps.base" in modules["tandem.pipeline.runner"]
    graphlib.TopologicalSorter(modules).prepare()  # raises an error that names the circle


def test_links_in_the_docs_lead_somewhere():
    broken = []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("experiments/**/*.md")]:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8")) if anchor and target.exists() else []
            if not target.exists() or (
                anchor and anchor not in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings]
            ):
                broken.append((page.name, name, anchor))
    assert broken == []


def test_the_readmes_figures_stand_on_the_pages_that_it_links_to():
    section = (ROOT / "README.md").read_text("utf-8").partition("## Accuracy and speed")[2].partition("\n## ")[0]
    claims = section.split("\n- ")[1:]
    assert claims
    for claim in claims:
        pages = " ".join((ROOT / name).read_text("utf-8") for name in re.findall(r"\]\(([^)#]+)", claim))
        assert set(re.findall(r"\d+\.\d+", claim)) <= set(re.findall(r"\d+\.\d+", pages)), claim


@pytest.mark.parametrize("part", ["model", "network", "feature"])
def test_the_example_trains_and_transcribes(toy_corpus, tmp_path, monkeypatch, part):
    follow_page(ROOT / f"docs/adding-a-{part}.md", toy_corpus, tmp_path, monkeypatch)


def test_the_python_page_runs(toy_corpus, tmp_path, monkeypatch):
    code = "\n".join(re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8")))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hello.wav").write_bytes((toy_corpus / "test/6/1/6-1-0.flac").read_bytes())
    names = {"toy": toy_overrides(toy_corpus, "store")}
    exec(code.replace('"data=demo"', "*toy"), names)
    assert names["word"].confidence > 0.5
    assert names["results"] == results_in(tmp_path / "run")
    assert set(names["experiment"].transcripts("dev")[names["name"]]) <= names["rivals"]
    states = names["labels"][names["name"]].states
    assert (names["log_likelihoods"].argmax(1) == states).float().mean() > 0.5
    assert {step.state for step in names["experiment"].plan()} <= {"stored", "not needed"}
