"""Recovers the source of a function or class, from a file or a notebook's cell, and the names that it needs."""

import __future__

import ast
import copy
import dis
import inspect
import linecache
import sys
from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType

Definition = ast.FunctionDef | ast.Lambda | ast.ClassDef

_PADDING = ("NOP", "EXTENDED_ARG", "PUSH_NULL")


class CannotExport(Exception):
    """Says what stands in the way of writing an object out as source."""


@lru_cache(maxsize=64)
def _definitions(source: str) -> list[Definition]:
    try:
        return [node for node in ast.walk(ast.parse(source)) if isinstance(node, Definition)]
    except SyntaxError:
        return []


def _definitions_in(filename: str) -> list[Definition]:
    return _definitions("".join(linecache.getlines(filename)))


def _first_line(node: Definition) -> int:
    return min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))


def instructions(code: CodeType) -> list[tuple[str, object]]:
    """What the code does, apart from where and how it was laid out."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in _PADDING]
    offsets = [step.offset for step in steps]

    def argument(step: dis.Instruction) -> object:
        if isinstance(step.argval, CodeType):
            return instructions(step.argval)
        if step.opcode in dis.hasjrel:
            return bisect_left(offsets, step.argval)
        return sorted(map(repr, step.argval)) if isinstance(step.argval, frozenset) else repr(step.argval)

    return [("parameters", code.co_varnames), *((own.opname.replace("METHOD", "ATTR"), argument(own)) for own in steps)]


def _compiles_to(node: ast.Lambda, code: CodeType) -> bool:
    bare = copy.deepcopy(node)
    bare.args.defaults, bare.args.kw_defaults = [], [None] * len(bare.args.kwonlyargs)
    compiled = compile(f"lambda {', '.join(code.co_freevars)}: {ast.unparse(bare)}", "<lambda>", "eval")
    for _ in range(2):
        compiled = next(constant for constant in compiled.co_consts if isinstance(constant, CodeType))
    return instructions(compiled) == instructions(code)


def _is_source_of(node: ast.Lambda, code: CodeType) -> bool:
    """Tells apart lambdas that share a line. Before Python 3.12.5, one that returns a constant has no columns."""
    if not (positions := [position for position in code.co_positions() if position[3]]):
        return _compiles_to(node, code)
    start, end = (node.body.lineno, node.body.col_offset), (node.body.end_lineno or 0, node.body.end_col_offset or 0)
    return all(
        start <= (line or 0, column or 0) and (last_line or 0, last_column or 0) <= end
        for line, last_line, column, last_column in positions
    )


def function_source(function: FunctionType) -> ast.FunctionDef | ast.Lambda:
    code = function.__code__
    found = [
        node
        for node in _definitions_in(code.co_filename)
        if not isinstance(node, ast.ClassDef) and _first_line(node) == code.co_firstlineno
        if getattr(node, "name", "<lambda>") == code.co_name
    ]
    if len(found) > 1:
        found = [node for node in found if isinstance(node, ast.Lambda) and _is_source_of(node, code)]
    if not found:
        raise CannotExport(f"Python has not kept the source of `{function.__qualname__}`")
    return copy.deepcopy(found[-1])


def class_source(cls: type) -> ast.ClassDef:
    """A class does not say which cell made it. Its methods do; without any, it is the latest of that name."""
    if "." in cls.__qualname__:
        raise CannotExport(f"the class `{cls.__qualname__}` is not defined at the top level")
    files = [member.__code__.co_filename for member in vars(cls).values() if isinstance(member, FunctionType)]
    script = vars(sys.modules["__main__"]).get("__file__")
    cells = [name for name, entry in linecache.cache.items() if len(entry) == 4 and entry[1] is None]
    for filename in [script] if script else [name for name in (*files, *reversed(cells)) if name in cells]:
        found = [n for n in _definitions_in(filename) if isinstance(n, ast.ClassDef) and n.name == cls.__name__]
        if len(found) == 1:
            return copy.deepcopy(found[0])
    raise CannotExport(f"the source of the class `{cls.__name__}` cannot be found")


def _names(code: CodeType, in_function: bool) -> Iterator[tuple[str, bool]]:
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield step.argval, in_function
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            deferred = bool(inner.co_flags & inspect.CO_OPTIMIZED) and not inner.co_name.endswith(("comp>", "expr>"))
            yield from _names(inner, in_function or deferred)


def outside_names(source: str) -> dict[str, bool]:
    """The globals of the one function in the source, and for each whether only functions within it need it."""
    module = compile(source, "<export>", "exec", flags=__future__.annotations.compiler_flag, dont_inherit=True)
    code = next(constant for constant in module.co_consts if isinstance(constant, CodeType))
    names: dict[str, bool] = {}
    for name, deferred in _names(code, False):
        names[name] = names.get(name, True) and deferred
    return {name: deferred for name, deferred in names.items() if name == "__file__" or not name.startswith("__")}
