"""The key under which a step's result is stored: a hash of what the step reads, and of nothing else."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tandem.steps.base import Runner, Settings, Step
from tandem.store.store import digest


def describe(fields: dict[str, Any], name_of: Callable[[Step], str], released: bool = False) -> dict[str, Any]:
    """``fields`` as JSON, with each step among them as ``name_of`` calls it."""

    def plain(value: Any) -> Any:
        if isinstance(value, Step):
            return name_of(value)
        if isinstance(value, Settings):
            nested = value.keyed() if released else value.read_directly()
            return {"class": type(value).__name__, **describe(nested, name_of, released)}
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
    """The hash of the step's version, its settings, its inputs' identities, and its fingerprint.

    Features with a first pass depend on the language model only for utterances that the pass has to decode. So the
    pass's graph enters the key of a step that reads such features of such utterances, and of no step that trains.
    """
    name_of = runner.key if step.holds_paths else runner.identity
    parts = [step.version, describe(step.read_directly(), name_of), step.fingerprint(runner)]
    inputs = [runner.resolve(source) for source in inputs_of(step)]
    extras = [step.reads(runner)]
    if any(source.needs_first_pass(runner) for source in inputs):
        extras.append(sorted({key for source in inputs for key in source.first_passes(runner)}))
    return f"{step.kind}-{digest(parts + [extra for extra in extras if extra])}"


def released_key(runner: Runner, step: Step) -> str:
    """The key that release 0.1.0 gave the same result. It covered the whole corpus, lexicon and language model."""
    step = runner.resolve(step).as_released(runner)
    if step._released_key is None:
        fields = describe(step.keyed(), lambda source: released_key(runner, source), released=True)
        step._released_key = f"{step.kind}-{digest([step.version, fields, step.released_fingerprint(runner)])}"
    return step._released_key


def reads_as_released(runner: Runner, step: Step) -> bool:
    """Whether all that ``step`` rests on is as release 0.1.0 saw it. Finding out may take reading its audio."""
    return all(runner.resolve(source).is_read_as_released(runner) for source in every_step(step)[1:])
