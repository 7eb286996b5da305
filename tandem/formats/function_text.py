"""A function that is running, as text without its comments, docstring, annotations and layout."""

import ast
import linecache
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
WITHOUT_EFFECT = ("annotation", "returns", "type_comment", "kind")  # fields of syntax nodes


def source_text(code: CodeType) -> str | None:
    """The syntax of the function, or None if no definition in its file or notebook cell compiles to ``code``."""
    linecache.checkcache(code.co_filename)
    return _definitions("".join(linecache.getlines(code.co_filename))).get(bytecode_text(code))


def bytecode_text(code: CodeType) -> str:
    """The compiled function, without its place in any file. It differs between versions of Python."""
    constants = list(map(_constant_text, code.co_consts))
    return repr([code.co_name, code.co_code, constants, code.co_names, code.co_varnames, code.co_freevars])


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """``code``, and that of each function, class and comprehension inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def _constant_text(constant: Any) -> str:
    if isinstance(constant, CodeType):
        return bytecode_text(constant)
    return repr(sorted(map(repr, constant))) if isinstance(constant, frozenset) else repr(constant)


@lru_cache(maxsize=64)
def _definitions(source: str) -> dict[str, str]:
    """The syntax of each function in ``source``, by its compiled form. Nothing is run."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the import has given them
            tree = ast.parse(source)
            compiled = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return {}
    starting_at = defaultdict(list)
    for node in ast.walk(tree):
        if isinstance(node, DEFINITIONS):
            first_line = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            starting_at[getattr(node, "name", "<lambda>"), first_line].append(node)
    found = ((code, starting_at[code.co_name, code.co_firstlineno]) for code in nested_code(compiled))
    return {bytecode_text(code): _syntax(nodes) for code, nodes in found if nodes}


def _syntax(node: Any) -> str:
    """As ``ast.dump``, without the empty fields, of which each version of Python has others."""
    if isinstance(node, list):
        return "[" + ",".join(_syntax(item) for item in node if not _is_docstring(item)) + "]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = ((name, value) for name, value in ast.iter_fields(node) if name not in WITHOUT_EFFECT)
    texts = (f"{name}={_syntax(value)}" for name, value in fields if value is not None and value != [])
    return f"{type(node).__name__}({','.join(texts)})"


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
