"""The key under which a step's result is stored: a hash of what the step reads, and of nothing else."""

from collections.abc import Callable, Iterator
from operator import methodcaller
from pathlib import Path
from typing import Any

from tandem.formats.user_code import code_digest
from tandem.steps.base import Runner, Settings, Step
from tandem.store.store import digest


class BringsUtterances:
    """A role whose steps bring utterances to the steps that read them."""

    def needs_first_pass(self, runner: Runner) -> bool:
        """Whether their transcripts may not shape their features, so that speaker adaptation has to decode them."""
        raise NotImplementedError

    def cutting(self, runner: Runner) -> str | None:
        """What stands for the silence that is cut out of their audio. None adds nothing to a key."""
        return None


class BringsFeatures:
    """A role whose steps bring features to the steps that read them."""

    def first_passes(self, runner: Runner) -> set[str]:
        """The keys of the features among them that decode utterances in order to adapt to them."""
        raise NotImplementedError


def describe(
    fields: dict[str, Any],
    name_of: Callable[[Step], str],
    fields_of: Callable[[Settings], dict[str, Any]] = methodcaller("read_directly"),
) -> dict[str, Any]:
    """``fields`` as JSON.

    Args:
        fields: The values to describe, by name.
        name_of: Gives what stands for a step among them.
        fields_of: Gives the fields of any other settings among them.
    """

    def plain(value: Any) -> Any:
        if isinstance(value, Step):
            return name_of(value)
        if isinstance(value, Settings):
            nested = {"class": type(value).__name__, **describe(fields_of(value), name_of, fields_of)}
            code = code_digest(type(value))
            return {**nested, "user's code": code} if code else nested
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return str(value) if isinstance(value, Path) else value

    return {name: plain(value) for name, value in fields.items()}


def inputs_of(settings: Settings) -> Iterator[Step]:
    """The steps among the fields that ``settings`` reads directly, in order."""

    def steps_in(value: Any) -> Iterator[Step]:
        if isinstance(value, Step):
            yield value
        elif isinstance(value, Settings):
            yield from inputs_of(value)
        elif isinstance(value, list | tuple):
            for item in value:
                yield from steps_in(item)

    return steps_in(list(settings.read_directly().values()))


def every_step(root: Step) -> list[Step]:
    """``root`` and each step that its fields lead to, once."""
    found: dict[int, Step] = {}

    def visit(value: Any) -> None:
        if isinstance(value, Settings) and id(value) not in found:
            if isinstance(value, Step):
                found[id(value)] = value
            visit([field for _, field in value])
        elif isinstance(value, list | tuple):
            for item in value:
                visit(item)

    visit(root)
    return list(found.values())


def current_key(runner: Runner, step: Step) -> str:
    """The hash of the step's version, its settings, its inputs' identities, its fingerprint, and any user's code.

    Features with a first pass depend on the language model only for utterances that the pass has to decode. So the
    pass's graph enters the key of a step that reads such features of such utterances, and of no step that trains.
    """
    name_of = runner.key if step.holds_paths else runner.identity
    parts = [step.version, describe(step.read_directly(), name_of), step.fingerprint(runner)]
    inputs = [runner.resolve(source) for source in inputs_of(step)]
    extras = [step.reads(runner), code_digest(type(step))]
    utterances = [source for source in inputs if isinstance(source, BringsUtterances)]
    if any(source.needs_first_pass(runner) for source in utterances):
        features = [source for source in inputs if isinstance(source, BringsFeatures)]
        extras.append(sorted({key for source in features for key in source.first_passes(runner)}))
    if not step.quick:  # a quick step hears no audio, or is the one that finds the cutting
        cuttings = [source.cutting(runner) for source in utterances]
        extras.append({"cuttings": cuttings} if any(cuttings) else None)
    return f"{step.kind}-{digest(parts + [extra for extra in extras if extra])}"
