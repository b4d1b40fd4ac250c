"""The function that `formulation` names: an installed one, or one in a file beside the scenario."""

import ast
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.util import decode_source
from inspect import isclass, isfunction
from pathlib import Path
from typing import Any

from ecopt.case.device import Device, declare
from ecopt.errors import InputError, at, suggest
from ecopt.files import limits, plugins
from ecopt.files.text import beside, read_bytes
from ecopt.user_code import UserCode


def code_of(formulation: str, folder: Path) -> UserCode | None:
    """The text of "file.py:function", or None for an installed formulation."""
    file, colon, _ = formulation.rpartition(":")
    if formulation.endswith(".py"):
        raise InputError(f'formulation: name the function too, as in "{formulation}:community"')
    if colon and not file.endswith(".py"):
        raise InputError(f'formulation: {formulation!r} is neither a name nor like "file.py:function"')
    with at("formulation"):
        return read_code(beside(folder, file)) if colon else None


def read_code(path: Path) -> UserCode:
    sources, waiting = {}, [path]
    while waiting:
        if (file := waiting.pop()).stem in sources:
            continue
        with at(file.name):
            try:
                sources[file.stem] = text = decode_source(read_bytes(file, limits.SCENARIO_BYTES))
            except (SyntaxError, UnicodeError):
                raise InputError("is not UTF-8 text; save it as that") from None
        waiting += [each for name in _imports(text) if (each := path.with_name(f"{name}.py")).is_file()]
    return UserCode(str(path.absolute()), sources)


def function_of(formulation: str, code: UserCode | None) -> Callable[..., Any]:
    """The function of a formulation. A user's file is run, and its devices become the declared ones."""
    if code is None:
        return plugins.find("ecopt.formulations", formulation, "formulation")
    with at("formulation"):
        modules = code.modules()
    for module in reversed(modules):  # another file may since have declared the same table
        for each in vars(module).values():
            if isclass(each) and issubclass(each, Device) and "table" in vars(each):
                declare(each)
    file, _, name = formulation.rpartition(":")
    if not callable(function := vars(modules[0]).get(name)):
        known = [key for key, each in vars(modules[0]).items() if isfunction(each)]
        raise InputError(f"formulation: {file} has no function '{name}'; {suggest(name, known)}")
    return function


def _imports(text: str) -> Iterator[str]:
    with suppress(SyntaxError, ValueError, RecursionError):  # running it names the line
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (each.name for each in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module
