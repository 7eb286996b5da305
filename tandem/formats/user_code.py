"""Hashing the user's code as this process runs it, for the store's keys and for saved models.

The hash of a class or function covers all of the user's code that it can reach by name: its methods and bases, and the
functions, classes and constants that they use, in any of the user's files or notebook cells. Comments, docstrings,
layout, type annotations and code that it does not reach are left out. So are libraries, and files that it reads.
"""

import dataclasses
import dis
import hashlib
import importlib.util
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from tandem.formats.function_text import bytecode_text, nested_code, source_text

# What pydantic and the interpreter put into a class, in a form that differs between their releases.
GENERATED = ("model_config", "model_fields", "model_computed_fields", "__annotate__", "__annotate_func__", "_abc_impl")

_plugin_packages: set[str] = set()
_began_empty: dict[int, Any] = {}  # holding a container keeps its id its own


class CodeHashes(NamedTuple):
    """What a class or function runs.

    Args:
        source: The hash of its syntax, which is the same under every Python. It is None if a part has no source that
            compiles to what runs, as when its file was edited after it was imported.
        bytecode: The hash of its compiled form, which holds for one version of Python.
        python: The version of Python that compiled it, as in ``3.11``.
        constants: The hash of the values of the module's and the class's variables that it reads.
    """

    source: str | None
    bytecode: str
    python: str
    constants: str


def mark_as_plugin(cls: type) -> None:
    """Count the package of ``cls`` as the user's code, even if it is installed among the libraries."""
    _plugin_packages.add(cls.__module__.partition(".")[0])


def code_digest(code: Any) -> str | None:
    """One hash of a class or function for a store key, or None if it is Tandem's or a library's."""
    hashes = code_hashes(code)
    return hashes and _hash([hashes.source or hashes.bytecode, hashes.constants])


def code_hashes(code: Any) -> CodeHashes | None:
    """The hashes of a class or function, or None if it is Tandem's or a library's."""
    if not _is_users(getattr(code, "__module__", None)):
        return None
    reach = _Reach()
    reach.add("", code)
    sources = [source_text(function) for function in reach.functions]
    return CodeHashes(
        source=_hash([reach.names, sources]) if all(sources) else None,
        bytecode=_hash([reach.names, list(map(bytecode_text, reach.functions))]),
        python="{}.{}".format(*sys.version_info),
        constants=_hash(reach.constants),
    )


class _Reach:
    """Gathers what some code can reach, in an order that the code alone decides."""

    def __init__(self) -> None:
        self.functions: list[CodeType] = []
        self.names: list[tuple[str, str]] = []
        """Each name that is used, with the own name of the class, function or module that it stands for."""
        self.constants: list[tuple[str, str]] = []
        self._seen: dict[int, Any] = {}  # holding a value keeps its id its own

    def add(self, name: str, value: Any) -> None:
        """Take in the ``value`` that the code knows as ``name``."""
        if isinstance(value, staticmethod | classmethod) or inspect.ismethod(value):
            self.add(name, value.__func__)
        elif isinstance(value, property):
            self.add(name, (value.fget, value.fset))
        elif isinstance(value, cached_property):
            self.add(name, value.func)
        elif isinstance(value, partial):
            self.add(name, (value.func, value.args, value.keywords))
        elif isinstance(value, type | ModuleType) or inspect.isroutine(value):
            self._add_definition(name, value)
        elif isinstance(value, list | tuple | dict | set | frozenset):
            self._add_container(name, value)
        elif value is None or isinstance(value, int | float | complex | str | bytes | PurePath):
            self.constants.append((name, repr(value)))
        elif type(value).__module__ in ("torch", "numpy") and hasattr(value, "tolist"):
            self.constants.append((name, repr(value.tolist())))
        elif _is_users(type(value).__module__):
            self.add(name, (type(value), getattr(value, "__dict__", None)))
        elif type(value).__module__.startswith("torch"):  # a layer, a type or a device, which print their settings
            self.constants.append((name, repr(value).partition(" at 0x")[0]))
        else:
            self.add(name, getattr(value, "__wrapped__", None) or getattr(value, "py_func", None))

    def _add_container(self, name: str, container: Any) -> None:
        if not container and not isinstance(container, tuple):
            _began_empty[id(container)] = container  # a cache or a log, which fills as the code runs
        if id(container) in _began_empty or not (isinstance(container, tuple | frozenset) or self._is_new(container)):
            return
        if isinstance(container, set | frozenset):
            container = sorted(container, key=repr)
        for key, item in container.items() if isinstance(container, dict) else enumerate(container):
            self.add(f"{name}[{key!r}]", item)

    def _add_definition(self, name: str, value: Any) -> None:
        self.names.append((name, getattr(value, "__name__", "") if name else ""))
        if not self._is_new(value):
            return
        if isinstance(value, type) and _is_users(value.__module__):
            self._add_class(value)
        elif isinstance(value, FunctionType) and _is_users(value.__globals__.get("__name__")):
            self._add_function(value)
        if isinstance(value, FunctionType) and hasattr(value, "__wrapped__"):
            self.add(name, value.__wrapped__)

    def _add_class(self, cls: type) -> None:
        for base in cls.__bases__:
            self.add("base", base)
        for name, member in sorted(vars(cls).items()):
            is_special = name.startswith("__") and name.endswith("__")
            if name not in GENERATED and (not is_special or _is_handwritten(cls, member)):
                self.add(name, member)

    def _add_function(self, function: FunctionType) -> None:
        self.functions.append(function.__code__)
        self.add("defaults", (function.__defaults__, function.__kwdefaults__))
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            with suppress(ValueError):  # the variable has no value yet
                self.add(name, cell.cell_contents)
        instructions = [line for code in nested_code(function.__code__) for line in dis.get_instructions(code)]
        read = {line.argval for line in instructions if line.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        written = {line.argval for line in instructions if line.opname == "STORE_GLOBAL"}
        used = {name: function.__globals__[name] for name in sorted(read - written) if name in function.__globals__}
        used.pop("__file__", None)
        used |= {module.__name__: module for module in _imported_by(function, instructions)}
        attributes = sorted({name for code in nested_code(function.__code__) for name in code.co_names})
        for name, value in used.items():
            self.add(name, value)
            self._add_attributes(value, attributes, set())

    def _add_attributes(self, module: Any, attributes: list[str], visited: set[str]) -> None:
        """Of a module of the user's, only what the function names is reached."""
        if isinstance(module, ModuleType) and _is_users(module.__name__) and module.__name__ not in visited:
            visited.add(module.__name__)
            for name in attributes:
                if name in vars(module) and not name.startswith("__"):
                    self.add(name, vars(module)[name])
                    self._add_attributes(vars(module)[name], attributes, visited)

    def _is_new(self, value: Any) -> bool:
        is_new = id(value) not in self._seen
        self._seen[id(value)] = value
        return is_new


def _is_handwritten(cls: type, member: Any) -> bool:
    """Whether a special method such as ``__init__`` is the user's, and not one that ``dataclass`` made."""
    if not isinstance(member, FunctionType):
        return False
    code = inspect.unwrap(member).__code__
    is_made = dataclasses.is_dataclass(cls) and code.co_filename == "<string>"
    return not is_made and _is_users(inspect.unwrap(member).__globals__.get("__name__"))


def _imported_by(function: FunctionType, instructions: list[dis.Instruction]) -> Iterator[ModuleType]:
    """The user's modules that ``function`` imports when it is called."""
    lines = [line for line in instructions if line.opname != "EXTENDED_ARG"]
    for level, names, line in zip(lines, lines[1:], lines[2:]):
        if line.opname == "IMPORT_NAME":
            with suppress(ImportError):  # the function meets the same error, or handles it
                package = function.__globals__.get("__package__")
                name = importlib.util.resolve_name("." * level.argval + line.argval, package)
                if _is_users(name):
                    yield __import__(name, fromlist=names.argval or ())


def _is_users(module: str | None) -> bool:
    package = (module or "builtins").partition(".")[0]
    if package == "tandem" or (package in sys.stdlib_module_names and package != "__main__"):
        return False
    if package in _plugin_packages or package == "__main__":
        return True
    spec = getattr(sys.modules[package], "__spec__", None) if package in sys.modules else _find(package)
    places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return not any(_is_among_libraries(place) for place in places if place)


def _find(package: str) -> Any:
    return importlib.util.find_spec(package) if package.isidentifier() else None


@cache
def _is_among_libraries(file: str) -> bool:
    path = Path(file)
    folders = [*site.getsitepackages(), sysconfig.get_path("stdlib")]
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(map(path.is_relative_to, folders))


def _hash(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:24]
