"""A system's steps as a Mermaid flowchart."""

import re

from tandem.steps.base import Step
from tandem.steps.keys import inputs_of
from tandem.steps.roles import Data, Digest, System


def mermaid(system: Step) -> str:
    """The flowchart of all that ``system`` rests on. Sets of utterances are round, and trained systems framed."""
    node_ids: dict[int, str] = {}
    nodes: list[str] = []
    edges: list[str] = []

    def visit(step: Step) -> str:
        if id(step) not in node_ids:
            source_ids = [visit(source) for source in inputs_of(step) if not isinstance(source, Digest)]
            node_id = f"n{len(node_ids)}"
            node_ids[id(step)] = node_id
            nodes.append(node_id + _shape(step))
            edges.extend(f"{source_id} --> {node_id}" for source_id in dict.fromkeys(source_ids))
        return node_ids[id(step)]

    visit(system)
    return "\n    ".join(["flowchart TD", *nodes, *edges])


def _shape(step: Step) -> str:
    text = step.kind if step.name == step.kind else f"{step.name}: {step.kind}"
    label = re.sub(r"[^\w .:-]", lambda match: f"#{ord(match[0])};", text)  # Mermaid's character codes
    if isinstance(step, Data):
        return f'(["{label}"])'
    if isinstance(step, System):
        return f'[["{label}"]]'
    return f'["{label}"]'
