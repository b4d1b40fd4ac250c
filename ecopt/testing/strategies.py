"""Hypothesis strategies for the tables of a case. All their data is synthetic.

Hypothesis draws the structure, and a seed the series, so that even its first examples have prices worth
trading on. They shrink to one step, one member and no optional key, and every number is short.
"""

from collections.abc import Sequence
from typing import Any, Literal, get_args, get_origin

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

from ecopt.case import Case
from ecopt.case.device import Device, declared
from ecopt.case.horizon import read_time
from ecopt.case.schema import key_kinds, parse
from ecopt.case.series import Frame
from ecopt.errors import InputError, suggest

__all__ = ["batteries", "cases", "devices", "feeders", "members", "tables", "tariffs", "time_axes"]

Tables = dict[str, Any]

_SEEDS = st.integers(0, 2**32 - 1)


def _one_of(*values: Any) -> st.SearchStrategy[Any]:
    """One of these values, which shrinks towards the first."""
    return st.sampled_from(values)


def _some_of(draw: st.DrawFn, **keys: Any) -> Tables:
    return {key: value for key, value in keys.items() if draw(st.booleans())}


def _uniform(rng: np.random.Generator, least: float, most: float, steps: int | None = None) -> Any:
    return np.round(rng.uniform(least, most, steps), 3 if most < 2 else 1).tolist()


@st.composite
def time_axes(draw: st.DrawFn, most_steps: int = 8) -> Tables:
    """A `[time]` table. A month ends after four hours."""
    few = st.integers(1, min(6, most_steps))
    steps = draw(few | st.integers(7, most_steps) if most_steps > 8 else st.integers(1, most_steps))
    return {"start": "2024-01-31 20:00", "step_minutes": draw(_one_of(60, 15, 120)), "steps": steps}


@st.composite
def tariffs(draw: st.DrawFn, steps: int, *, ordinary: bool = False) -> Tables:
    """A `[tariff]`. Unless `ordinary`, prices may be negative, or pay more for selling than buying costs."""
    rng = np.random.default_rng([draw(_SEEDS), 1])
    buy = np.array(_uniform(rng, 0.05, 0.6, steps))
    sell, odd = np.round(buy * rng.uniform(0, 0.95, steps), 3), rng.permutation(steps)[:3]
    kind = "ordinary" if ordinary else draw(_one_of("ordinary", "negative", "sell above buy", "equal"))
    if kind == "negative":
        buy[odd], sell[odd] = -0.5, -0.6
    if kind == "sell above buy":
        sell[odd] = 0.7
    peak = {} if ordinary else _some_of(draw, peak_charge_per_kw_month=0.8)
    return {"buy": buy.tolist(), "sell": (buy if kind == "equal" else sell).tolist(), **peak}


@st.composite
def members(draw: st.DrawFn, steps: int, *, choices: bool = True) -> Tables:
    """One member's table. With `choices` it may curtail, shed, take extra demand, and have a limit."""
    rng = np.random.default_rng([draw(_SEEDS), 2])
    member = {
        "load_kw": _uniform(rng, 0, 6, steps),
        "pv_kw": [max(kw, 0.0) for kw in _uniform(rng, -6, 12, steps)],
        **_some_of(draw, power_factor=_uniform(rng, 0.9, 1)),
    }
    if not choices:
        return member | {"curtail": False}
    keys = {"shed_price": 2.0, "flexible_kwh": 5.0, "reactive_ratio": 0.2, "export_limit_kw": 8.0}
    return member | _some_of(draw, curtail=False, **keys)


@st.composite
def batteries(draw: st.DrawFn) -> Tables:
    """One battery's table: cyclic or not, with or without losses and wear."""
    rng = np.random.default_rng([draw(_SEEDS), 3])
    battery = {
        "capacity_kwh": _uniform(rng, 2, 30),
        "charge_power_kw": _uniform(rng, 1, 12),
        "discharge_power_kw": _uniform(rng, 1, 12),
        "charge_efficiency": draw(_one_of(1.0, 0.95, 0.9)),
        "discharge_efficiency": draw(_one_of(0.93, 1.0, 0.8)),
        "min_soc": draw(_one_of(0, 0.2)),
        "max_soc": draw(_one_of(1, 0.85)),
    }
    for key in ("initial_soc", "final_soc")[: draw(st.integers(0, 2))]:
        battery[key] = _uniform(rng, battery["min_soc"], battery["max_soc"])
    if draw(st.integers(0, 3)):
        battery["replacement_cost"] = draw(_one_of(200, 30, 800))
        battery["segments"] = draw(_one_of(2, 1, 8, 5))
        battery["stress"] = {"exponent": draw(_one_of(2.03, 1.0, 3.0))}
    return battery


@st.composite
def devices(draw: st.DrawFn, kind: type[Device] | str, time: Tables) -> Tables:
    """One table of a declared device, or of the table of that name, for a `[time]` table.

    Values keep each key's bounds. A key with pydantic's `examples` takes one of them.
    """
    if isinstance(kind, str) and kind not in declared():
        raise InputError(f"devices: '{kind}' is not declared; {suggest(kind, declared())}")
    schema = declared()[kind] if isinstance(kind, str) else kind
    rng, frame = np.random.default_rng([draw(_SEEDS), 6]), Frame(read_time(time, []), "EUR")

    def is_valid(table: Tables) -> bool:
        try:
            schema.dataset({"drawn": parse(schema, table, schema.table, frame)}, frame)
        except InputError:
            return False
        return True

    fields = {key: field for key, field in schema.model_fields.items() if key not in Device.model_fields}
    values = {key: _value(schema, key, rng, len(frame.time)) for key in fields}
    device = {key: values[key] for key, field in fields.items() if field.is_required() or field.examples}
    if stuck := [key for key, value in device.items() if value is None]:
        raise InputError(f"devices: cannot draw {schema.__name__}.{stuck[0]}; give it Field(examples=[...])")
    assume(is_valid(device))
    for key, value in values.items():
        if key not in device and value is not None and draw(st.booleans()):
            device = more if is_valid(more := device | {key: value}) else device
    return device


def _value(schema: type[Device], key: str, rng: np.random.Generator, steps: int) -> Any:
    """A random value of a key, or None. Ratings exceed series of power, so most demand can be served."""
    field, kind = schema.model_fields[key], key_kinds(schema)[key]
    hints = (field.annotation, *get_args(field.annotation))
    literals = [value for hint in hints if get_origin(hint) is Literal for value in get_args(hint)]
    if choices := field.examples or literals or ([True, False] if kind == "flag" else []):
        return choices[rng.integers(len(choices))]
    if span := {"power": (0, 2), "price": (0.05, 0.6), "plain": (1, 5), "numbers": (0, 2)}.get(kind):
        return _uniform(rng, *span, 2 if kind == "numbers" else steps)
    if kind not in ("number", "count"):
        return None
    marks = [*field.metadata, *(mark for hint in hints for mark in getattr(hint, "__metadata__", ()))]
    marks += [inner for mark in marks for inner in getattr(mark, "metadata", ())]
    lower = max((getattr(m, n) for m in marks for n in ("ge", "gt") if hasattr(m, n)), default=-np.inf)
    upper = min((getattr(m, n) for m in marks for n in ("le", "lt") if hasattr(m, n)), default=np.inf)
    least = max(lower, 0 if upper > 0 else upper - 10)
    number = least + min(upper - least, 10) * rng.uniform(0.25, 0.95)
    return round(number) if kind == "count" else float(f"{number:.2g}")


@st.composite
def device_table(draw: st.DrawFn, kind: type[Device] | str, time: Tables, owner: str | None) -> Tables:
    """One or two devices of a kind, which `owner` may own."""
    table, owned = kind if isinstance(kind, str) else kind.table, {} if owner is None else {"owner": owner}
    return {
        f"{table} {number}": draw(devices(kind, time)) | _some_of(draw, **owned)
        for number in range(draw(st.integers(1, 2)))
    }


@st.composite
def feeders(draw: st.DrawFn, most_lines: int = 7) -> Tables:
    """A radial `[feeder]` with the buses n0 (the slack), n1, ..., a voltage band, and some line ratings."""
    rng = np.random.default_rng([draw(_SEEDS), 4])
    lines = [
        {
            "from": f"n{draw(st.integers(0, bus - 1))}",
            "to": f"n{bus}",
            "r_ohm": _uniform(rng, 0.02, 0.2),
            "x_ohm": _uniform(rng, 0, 0.1),
            **_some_of(draw, limit_kva=_uniform(rng, 10, 30)),
        }
        for bus in range(1, draw(st.integers(1, most_lines)) + 1)
    ]
    band = {"v_min_pu": _uniform(rng, 0.95, 0.99), "v_max_pu": _uniform(rng, 1.02, 1.05)}
    slack = _some_of(draw, slack_voltage_pu=1.015)
    return {"voltage_v": 400, "slack": "n0", **slack, **band, "lines": lines[::-1]}


@st.composite
def tables(
    draw: st.DrawFn,
    *,
    most_steps: int = 8,
    battery_counts: Sequence[int] = (1, 2, 0),
    feeder: bool | None = None,
    ordinary: bool = False,
    devices: Sequence[type[Device] | str] = (),
) -> Tables:
    """The tables of a whole case, as plain values, with the members m0, m1, ... and the batteries b0, ...

    By default only some have a `feeder`. An `ordinary` one has ordinary prices, no connection limits and
    members with no choices. Each kind in `devices` comes once or twice, and m0 may own them.
    """
    time = draw(time_axes(most_steps))
    rng, steps = np.random.default_rng([draw(_SEEDS), 5]), time["steps"]
    case = {"time": time, "tariff": draw(tariffs(steps, ordinary=ordinary)), "connection": {}}
    case["members"] = {
        f"m{number}": draw(members(steps, choices=not ordinary)) for number in range(draw(st.integers(1, 3)))
    }
    case["batteries"] = {f"b{number}": draw(batteries()) for number in range(draw(_one_of(*battery_counts)))}
    if not ordinary:
        limits = {"import_limit_kw": _uniform(rng, 4, 14, steps), "export_limit_kw": 12.0}
        case["connection"] = _some_of(draw, **limits, penalty_per_kwh=0.4)
        if case["batteries"]:
            case["batteries"]["b0"] |= _some_of(draw, owner="m0")
    for kind in devices:
        case[kind if isinstance(kind, str) else kind.table] = draw(device_table(kind, time, "m0"))
    if draw(st.integers(0, 2)) if feeder is None else feeder:
        case["feeder"] = draw(feeders())
        buses = ["n0", *(line["to"] for line in case["feeder"]["lines"])]
        case["neighbours"] = {"next door": {"load_kw": _uniform(rng, 0, 5, steps), "power_factor": 0.95}}
        for place in ("members", "batteries", "neighbours", *(str(getattr(d, "table", d)) for d in devices)):
            for device in case[place].values():
                device["bus"] = str(rng.choice(buses))
    return case


def cases(**kinds: Any) -> st.SearchStrategy[Case]:
    """Whole cases. The keywords are those of `tables`."""
    return tables(**kinds).map(lambda given: Case(**given))
