"""Changes to a scenario's tables: those laid over a dataset, and the command's --set."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ecopt.case.case import named_tables, table_names
from ecopt.errors import InputError, suggest
from ecopt.files import limits
from ecopt.files.scenario.toml_text import require_shallow

# Two ways to say one thing: a change that uses one drops the other.
_EITHER = [
    ({"steps"}, {"end"}),
    ({"buy", "sell"}, {"spot", "vat", "grid_fee", "subsidy"}),
    ({"file"}, {"values"}),
    ({"pandapower"}, {"lines", "voltage_v", "slack"}),
]
_ADDITIONS = {"vat", "subsidy"}  # are dropped with their side, but choose none


@dataclass(frozen=True)
class Override:
    """One `dotted.key=value`."""

    text: str
    keys: tuple[str, ...]
    value: Any

    @classmethod
    def parse(cls, text: str) -> "Override":
        # A quoted part of the key may itself hold "=".
        for at in (at for at, character in enumerate(text) if character == "="):
            if keys := _keys(text[:at]):
                if len(keys) > limits.KEY_DEPTH:
                    raise InputError(f"--set {text[:40]}…: has a key of over {limits.KEY_DEPTH} parts")
                return cls(text, keys, require_shallow({keys[0]: _value(text[at + 1 :].strip())})[keys[0]])
        raise InputError(f"--set {text}: write it as dotted.key=value, with quotes around a part with spaces")

    def applied(self, tables: Mapping[str, Any]) -> dict[str, Any]:
        """The changed tables. A whole table may add a device; a single key needs its device to exist."""
        if self.keys[0] in named_tables() and len(self.keys) > 2:
            known = tables.get(self.keys[0], {})
            if isinstance(known, Mapping) and self.keys[1] not in known:
                raise InputError(
                    f"--set {self.text}: '{self.keys[1]}' is not among the {self.keys[0]}; "
                    f"{suggest(self.keys[1], known)} (to add one, set its whole table: {{ key = value }})"
                )
        return _set(tables, self.keys, self.value)


def merged(base: Any, changes: Any) -> Any:
    """`changes` laid over `base` key by key. A series from another file replaces the old one whole."""
    if base is None or not isinstance(changes, Mapping) or "file" in changes:
        return changes
    table = _opened(base, changes)
    return table | {key: merged(table.get(key), value) for key, value in changes.items()}


def _set(base: Any, keys: tuple[str, ...], value: Any) -> dict[str, Any]:
    table = _opened(base, {keys[0]: value})
    return table | {keys[0]: _set(table.get(keys[0]), keys[1:], value) if keys[1:] else value}


def _opened(base: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` as a table that can take `changes`."""
    if base is None:
        return {}
    # So that `scale` or `unit` can be set on a series that is given by its values.
    table = dict(base) if isinstance(base, Mapping) else {"values": base}
    for pair in _EITHER:
        for used, dropped in (pair, pair[::-1]):
            choosing = used - _ADDITIONS
            if choosing & set(changes) and not choosing & set(table) and not _names_devices(table, dropped):
                table = {key: value for key, value in table.items() if key not in dropped}
    return table


def _names_devices(table: Mapping[str, Any], keys: set[str]) -> bool:
    """Whether these keys name devices, as a member "end" would. Otherwise only a price is a table."""
    return any(
        isinstance(table.get(key), Mapping) for key in keys - {"buy", "sell", "spot", "grid_fee", "subsidy"}
    )


def _keys(text: str) -> tuple[str, ...]:
    try:
        level: Any = tomllib.loads(f"{text} = 0")
    except tomllib.TOMLDecodeError:
        # TOML wants quotes around a name such as Müller, which a shell would strip.
        parts = tuple(part.strip() for part in text.split("."))
        return parts if all(parts) and not set(text) & set("\"'[]\n") else ()
    keys = []
    while isinstance(level, dict) and len(level) == 1:
        key, level = level.popitem()
        keys.append(key)
    return tuple(keys) if level == 0 else ()


def _value(text: str) -> Any:
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    return parsed["value"] if len(parsed) == 1 else text


def check_outcome(changes: Mapping[str, Any], tables: Mapping[str, Any]) -> None:
    """Refuse changes to what all outcomes of a case share: steps, currency, members and devices."""
    for key, value in changes.items():
        if key not in (allowed := set(table_names()) - {"time", "currency"}):
            raise InputError(f"cannot change '{key}'; {suggest(key, allowed)}")
        known = tables.get(key, {})
        if key in named_tables() and isinstance(value, Mapping) and (new := sorted(value.keys() - known)):
            raise InputError(f"'{new[0]}' is not among the {key}; {suggest(new[0], known)}")
