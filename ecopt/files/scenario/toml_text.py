"""A TOML file's tables, with errors that quote the line, and values as TOML text."""

import datetime as dt
import json
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ecopt.errors import InputError, is_number
from ecopt.files import limits
from ecopt.files.text import decode, read_bytes

_HINTS = {
    r"^```": "remove the code fence",
    r'"[^"]*\\': "write a path with / or in single quotes",
    r"[“”„‘’]": 'use straight quotes: "',
    r"[\u00a0\u2000-\u200b\u202f]": "it holds an invisible character such as a no-break space; type it again",
    r"=\s*-?\d+,\d": "write numbers with a decimal point",
    r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
    r"=\s*[^\W\d]": "put quotes around a text",
}
_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?P<key>(?:{_PART}){{{limits.KEY_DEPTH}}})", re.MULTILINE)


def require_shallow(tables: dict[str, Any]) -> dict[str, Any]:
    for key, value in tables.items():
        level = [value]
        for _ in range(limits.KEY_DEPTH):
            nested = (each for each in level if isinstance(each, dict | list))
            level = [
                inner for each in nested for inner in (each.values() if isinstance(each, dict) else each)
            ]
        if level:
            raise InputError(f"{key}: is nested too deeply, by over {limits.KEY_DEPTH} levels")
    return tables


def read_toml(path: Path, notes: list[str]) -> dict[str, Any]:
    guessed: list[str] = []
    text = decode(read_bytes(path, limits.SCENARIO_BYTES), None, guessed)
    if guessed:
        notes.append("is not UTF-8 and is read as Windows-1252; if names look wrong, save it as UTF-8")
    if deep := _DEEP_KEY.search(text):  # which would take tomllib a time that grows with its square
        number = text.count("\n", 0, deep.start("key")) + 1
        raise InputError(f"line {number}: has a key of over {limits.KEY_DEPTH} parts")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError("is nested too deeply") from None
    except ValueError as error:
        if not (where := re.search(r" \(at line (\d+), column \d+\)", str(error))):
            raise InputError(f"is not TOML: {error}") from None
        line = text.split("\n")[int(where[1]) - 1].strip()[:200]
        hint = next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
        cause = str(error)[: where.start()]
        raise InputError(f"line {where[1]}: {line!r} is not TOML: {cause}{hint}") from None
    return require_shallow(tables)


def dotted(keys: Iterable[str]) -> str:
    return ".".join(key if re.fullmatch("[A-Za-z0-9_-]+", key) else as_toml(key) for key in keys)


def as_toml(value: Any, spelt: Callable[[Any], str] = str) -> str:
    """A value as TOML text, in which `spelt` writes each number and date."""
    if isinstance(value, str | bool | Path):
        return json.dumps(value, ensure_ascii=False, default=str)
    if is_number(value) or isinstance(value, dt.date | dt.time):
        return spelt(value)
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{dotted([str(key)])} = {as_toml(value[key], spelt)}' for key in value)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(as_toml(each, spelt) for each in value)}]"
    raise InputError(f"{value!r} is no value that a scenario can hold")
