"""A user's Python files, held as text so that a worker needs no disk to run them."""

import builtins
import hashlib
import linecache
import sys
import traceback
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import PurePath
from pkgutil import iter_modules
from types import ModuleType
from typing import Any

from ecopt.errors import EcoptError, InputError

_running: dict[str, tuple["UserCode", dict[str, ModuleType]]] = {}  # by the path of the main file


@dataclass(frozen=True)
class UserCode:
    """A file and the files beside it that it imports, by their module names."""

    path: str
    sources: Mapping[str, str]

    @property
    def sha256(self) -> str:
        return hashlib.sha256(repr(sorted(self.sources.items())).encode()).hexdigest()

    def modules(self) -> list[ModuleType]:
        """Run the file, unless this very text has run. Its own module is the first."""
        if self.path not in _running or _running[self.path][0] != self:
            loaded: dict[str, ModuleType] = {}
            _running.pop(self.path, None)
            try:
                self._imported(PurePath(self.path).stem, loaded)
            except Exception as error:
                raise InputError(self._described(error)) from error
            _running[self.path] = self, loaded
        return list(_running[self.path][1].values())

    def _imported(self, name: str, loaded: dict[str, ModuleType]) -> ModuleType:
        def import_beside(wanted: str, scope: Any = None, inner: Any = None, names: Any = (), level: int = 0):  # type: ignore[no-untyped-def]
            if wanted in self.sources and not level:
                return self._imported(wanted, loaded)
            return builtins.__import__(wanted, scope, inner, names, level)

        if name not in loaded:
            # Named by its place, so that two folders' helpers.py stay apart and pickle finds either.
            place = hashlib.sha256(self.path.encode(errors="replace")).hexdigest()[:8]
            loaded[name] = module = ModuleType(f"{name.replace('.', '_')}_{place}")
            file, text = self._file(name), self.sources[name]
            vars(module).update(__file__=file, __builtins__=vars(builtins) | {"__import__": import_beside})
            sys.modules[module.__name__] = module
            linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
            exec(compile(text, file, "exec", dont_inherit=True), vars(module))
        return loaded[name]

    def _file(self, name: str) -> str:
        return str(PurePath(self.path).with_name(f"{name}.py"))

    def _described(self, error: Exception) -> str:
        """The error as a message, with the last of the user's own lines that led to it."""
        files = set(map(self._file, self.sources))
        places: list[tuple[Any, Any]] = [
            (each.filename, each.lineno) for each in traceback.extract_tb(error.__traceback__)
        ]
        if isinstance(error, SyntaxError):
            places.append((error.filename, error.lineno))
        file, line = next((each for each in reversed(places) if each[0] in files), (self.path, None))
        cause = error.msg if isinstance(error, SyntaxError) else error
        kind = "" if isinstance(error, EcoptError) else f"{type(error).__name__}: "
        return f"{PurePath(file).name}{f', line {line}' if line else ''}: {kind}{cause}"


# The code of the scenario that is being run. Workers run it before they unpickle its functions.
code_in_use: ContextVar[UserCode | None] = ContextVar("code_in_use", default=None)


@cache
def import_all(package: str) -> None:
    """Run each module of a package, so that what it declares is known."""
    for module in iter_modules(import_module(package).__path__, f"{package}."):
        import_module(module.name)


def lazy_names(module: str, package: str, **names: tuple[str, ...]) -> Callable[[str], Any]:
    """A `__getattr__` for `module`, which imports these names from the modules of `package` on first use."""
    homes = {name: home for home, own in names.items() for name in own}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module '{module}' has no attribute '{name}'")
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return find
