"""Scenario files: a case, the formulation to run on it, and its options."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ecopt.case import Case, RawSeries
from ecopt.case.case import named_tables, table_names
from ecopt.case.fees import Fee
from ecopt.case.schema import series_keys
from ecopt.case.sharing import Incentive, Sharing
from ecopt.case.tariff import Connection, Tariff
from ecopt.case.time_axis import check_zone
from ecopt.case.time_of_use import is_by_period
from ecopt.errors import InputError, at, is_number, require_known, suggest
from ecopt.files import plugins
from ecopt.files.network.feeder import resolved_feeder
from ecopt.files.scenario.changes import Override, merged
from ecopt.files.scenario.data import data_slots
from ecopt.files.scenario.dataset import load_dataset
from ecopt.files.scenario.devices import expanded, is_shared, spreads
from ecopt.files.scenario.forecast import read_forecast
from ecopt.files.scenario.formulation import code_of, function_of
from ecopt.files.scenario.references import Files, Slot
from ecopt.files.scenario.toml_text import read_toml
from ecopt.files.scenario.uncertainty import read_uncertainty
from ecopt.files.writing import protected
from ecopt.outcome.paths import without_folders
from ecopt.user_code import UserCode

_KEYS = ("formulation", "options", "dataset", "exchange_rate", "uncertainty", "forecast")
_NAMING = ("tariffs", "fees", "periods", "incentives")  # their keys are the user's names
_TERMS = (Tariff, Fee, Connection, Sharing, Incentive)


@dataclass(frozen=True)
class Scenario:
    case: Case
    formulation: str
    options: dict[str, Any]
    source: str  # for messages
    uncertainty: dict[str, Any] | None = None  # the arguments of `under_uncertainty`
    files: tuple[str, ...] = ()  # all that were read, which no output may replace
    code: UserCode | None = None  # of a formulation in a file
    forecast: dict[str, Any] | None = None  # the arguments of `backtest`
    scenario_forecasts: dict[str, Case | None] = field(default_factory=dict)  # the forecast of each scenario
    given: Callable[..., Any] | None = None  # a formulation that is passed as a function, and not by name

    @property
    def function(self) -> Callable[..., Any]:
        """The function that `formulation` names."""
        return self.given or function_of(self.formulation, self.code)


def load_scenario(source: str | Path | Case, overrides: Iterable[str] = ()) -> Scenario:
    """Read a TOML file or an embedded scenario, or take a case, changed by `dotted.key=value` texts."""
    if isinstance(source, Case):
        return _scenario_of(source, [Override.parse(text) for text in overrides])
    notes: list[str] = []
    with at(source), protected() as read:
        path, changes = _locate(source), [Override.parse(text) for text in overrides]
        early = [change for change in changes if change.keys[0] in ("dataset", "formulation")]
        tables = _changed(read_toml(path, notes), early)
        code = _declare_devices(tables, changes, path.parent)
        if "dataset" in tables:
            tables = merged(load_dataset(tables["dataset"], path.parent), tables)
        # A change to one device waits until a folder or a table has named them all.
        places = named_tables()
        late = [c for c in changes if c.keys[0] in places and c.keys[1:] and not _for_all(c, tables)]
        tables = _changed(tables, [change for change in changes if change not in (*early, *late)])
        formulation, options = _check_top(tables)
        files = _files(tables, path.parent, notes)
        notes += [note for place in places for note in _overridden(place, tables.get(place))]
        tables |= {place: expanded(place, tables[place], files) for place in places if place in tables}
        late = [*_additions(late, tables), *late]
        for change in late:
            if len(change.keys) == 2 and change.keys[1] not in (tables.get(change.keys[0]) or {}):
                notes.append(f"--set adds '{change.keys[1]}' to the {change.keys[0]}")
        resolved = _resolved(tables := _changed(tables, late), files)
        terms, foreseen = read_forecast(tables, files)
        case = Case(**terms.with_unmeasured(resolved))
        notes += _cut_short(resolved, case)

        def forecast_of(own: Mapping[str, Any]) -> Case | None:
            if not foreseen:
                return None
            with at("forecast"):
                seen = _resolved(merged(own, foreseen), files) | {"time": case.time}
                return Case(**terms.with_unmeasured(seen))

        uncertainty, outcomes = read_uncertainty(tables, lambda own: Case(**_resolved(own, files)))
        forecast, forecasts = None, {}
        if "forecast" in tables:
            forecast = {"forecast": forecast_of(tables), **terms.model_dump()}
            forecasts = {name: forecast_of(own) for name, own in outcomes.items()}
    notes = [f"{without_folders(str(source))}: {without_folders(note)}" for note in dict.fromkeys(notes)]
    case.warnings = (*notes, *case.warnings)
    paths = tuple(sorted(map(str, read)))
    return Scenario(case, formulation, options, str(source), uncertainty, paths, code, forecast, forecasts)


def _scenario_of(case: Case, changes: list[Override]) -> Scenario:
    """A case as a scenario. Only changed tables are read again, with paths from the working folder."""
    touched = {change.keys[0] for change in changes}
    tables = {key: each for key, each in case.tables.items() if key in touched and each is not None}
    for key in sorted(touched):
        if key in _KEYS[2:] or not isinstance(tables.get(key, {}), dict | str):
            raise InputError(
                f"{key}: cannot be changed by key in a Case; use case.replace, or a scenario file"
            )
    formulation, options = _check_top(tables := _changed(tables, changes))
    with protected() as read:
        code = code_of(formulation, Path())
        resolved = _resolved(tables, Files(Path(), case.time.timezone, case.currency, None))
    changed = {key: resolved[key] for key in touched & resolved.keys()}
    case = case.replace(**changed) if changed else case
    return Scenario(case, formulation, options, "case", files=tuple(sorted(map(str, read))), code=code)


def is_series(keys: tuple[str, ...]) -> bool:
    """Whether a dotted key of a scenario can hold a series."""
    return keys[0] == "data" or keys[-1] in _series_kinds(keys[0])


def _series_kinds(table: str) -> dict[str, str]:
    schemas = [named_tables()[table]] if table in named_tables() else _TERMS
    return {key: kind for schema in schemas for key, kind in series_keys(schema).items()}


def _declare_devices(tables: Mapping[str, Any], changes: list[Override], folder: Path) -> UserCode | None:
    """Load the formulation if it may declare tables. An installed one is otherwise loaded when it is run."""
    if not isinstance(name := tables.get("formulation"), str):
        return None
    unknown = {*tables, *(change.keys[0] for change in changes)} - {*_KEYS, *table_names()}
    if (code := code_of(name, folder)) or (unknown and name in plugins.names("ecopt.formulations")):
        function_of(name, code)
    return code


def _additions(changes: list[Override], tables: Mapping[str, Any]) -> list[Override]:
    """An empty table for each new device that single changes give every key that it needs."""
    added = []
    for place, name in dict.fromkeys(change.keys[:2] for change in changes):
        needed = {key for key, field in named_tables()[place].model_fields.items() if field.is_required()}
        given = {change.keys[2] for change in changes if change.keys[:2] == (place, name) and change.keys[2:]}
        # Where one key is enough, as for a battery, a slip in a name would add a device.
        if len(needed) > 1 and needed <= given and name not in tables.get(place, {}):
            added.append(Override(f"{place}.{name}", (place, name), {}))
    return added


def _overridden(place: str, given: Any) -> list[str]:
    """A note for each key for all that counts nowhere, as when a dataset gives every member its own."""
    keys = given if isinstance(given, Mapping) else {}
    if "table" in keys or any(map(spreads, keys.values())):  # these name more
        return []
    entries = [each for key, each in keys.items() if not is_shared(place, key, each)]
    return [
        f"{place}.{key} is not used, as each of the {place} has its own"
        for key, value in keys.items()
        if entries and not isinstance(value, Mapping)
        if all(isinstance(each, Mapping) and key in each for each in entries)
    ]


def _cut_short(tables: Mapping[str, Any], case: Case) -> list[str]:
    """A note if the first meter file set the horizon, and another holds more."""
    time = tables.get("time", {})
    if not isinstance(time, Mapping) or time.keys() & {"start", "end", "steps"}:
        return []
    start, end = case.time.local[0], case.time.local[-1] + case.time.step
    for member in tables["members"].values():
        load = member.get("load_kw")
        if isinstance(load, RawSeries) and load.step is not None and load.from_year is None:
            stamps = load.values.index
            if stamps.tz is not None and (stamps[0] < start or stamps[-1] >= end):
                span = f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
                return [f"only {span} is used, though {load.source} holds more; give time.start and time.end"]
    return []


def _locate(source: str | Path) -> Path:
    path = Path(source)
    if path.suffix or len(path.parts) > 1:
        return path
    embedded = plugins.names("ecopt.scenarios")
    if str(source) in embedded and not path.is_file():
        return Path(plugins.find("ecopt.scenarios", str(source), "scenario"))
    if len(str(source)) < 256 and path.exists():
        return path
    raise InputError(f"is neither a file nor an embedded scenario; {suggest(source, embedded)}")


def _changed(tables: dict[str, Any], changes: list[Override]) -> dict[str, Any]:
    for change in changes:
        tables = change.applied(tables)
    return tables


def _for_all(change: Override, tables: Mapping[str, Any]) -> bool:
    place, key, *inner = change.keys
    given = tables.get(place)
    value = (given.get(key, {}) if isinstance(given, Mapping) else {}) if inner else change.value
    return is_shared(place, key, value)


def _check_top(tables: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    require_known(tables, (*_KEYS, *table_names()), "the key")
    formulation, options = tables.get("formulation", "dispatch"), tables.get("options", {})
    if not (isinstance(formulation, str) and formulation):
        raise InputError(f'formulation: must be a name such as "dispatch", not {formulation!r}')
    for key in tables.keys() & {"options", "data", "forecast", *named_tables()}:
        if not isinstance(tables[key], Mapping):
            raise InputError(f"{key}: must be a table, written [{key}], not {type(tables[key]).__name__}")
    return formulation, dict(options)


def _files(tables: Mapping[str, Any], folder: Path, notes: list[str]) -> Files:
    time, rate = tables.get("time"), tables.get("exchange_rate")
    timezone = time.get("timezone") if isinstance(time, Mapping) else None
    if timezone is not None:
        with at("time"):
            check_zone(str(timezone))
    for each in rate.values() if isinstance(rate, Mapping) else [] if rate is None else [rate]:
        if not (is_number(each) and 0 < each < 1e9):
            raise InputError(f"exchange_rate: must be a positive number, not {each!r}")
    return Files(folder, timezone, tables.get("currency", "EUR"), rate, notes)


def _resolved(tables: Mapping[str, Any], files: Files) -> dict[str, Any]:
    """The arguments of the Case, with every file read."""
    slots: list[Slot] = []

    def copied(table: Any, place: str, kinds: Mapping[str, str], of_names: bool) -> Any:
        """Every table that can hold a series, down to the series. A device may be named like one."""
        if not isinstance(table, Mapping):
            return table
        own = {
            key: each
            if key in kinds and not of_names
            else copied(each, f"{place}.{key}", kinds, key in _NAMING and not of_names)
            for key, each in table.items()
        }
        if not of_names:
            # A tariff's prices by period name no file, and the case reads them.
            priced = place.startswith("tariff")
            by_period = {key for key in own if priced and key != "spot" and is_by_period(own[key])}
            series = [key for key in own if key in kinds and key not in by_period]
            slots.extend(Slot(f"{place}.{key}", own, key, kinds[key]) for key in series)
        return own

    case: dict[str, Any] = {"members": {}} | {key: tables[key] for key in table_names() if key in tables}
    for key in (key for key in case if key not in ("feeder", "data")):
        case[key] = copied(case[key], key, _series_kinds(key), key in (*_NAMING, *named_tables()))
    case["feeder"] = resolved_feeder(case.get("feeder"), files.folder)
    for name, vehicle in case.get("vehicles", {}).items():
        if isinstance(vehicle, dict) and isinstance(vehicle.get("stays"), Mapping):
            vehicle["stays"] = files.stays(vehicle["stays"], f"vehicles.{name}.stays")
    if "data" in case:
        case["data"] = dict(case["data"])
        slots += data_slots(case["data"], "data", files)
    files.resolve(slots)
    return case
