"""Random series in random dialects come back as written, and damaged files raise only InputError."""

import contextlib
import csv
import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from ecopt import InputError
from ecopt.files import load_scenario, read_lines, read_series
from ecopt.files.scenario.starter import write_starter
from ecopt.files.tables import delimited
from ecopt.files.tables.delimited import in_batches, rectangle

many = settings(max_examples=4 * settings().max_examples)
one_of = st.sampled_from
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%Y/%m/%d", "%d %b %Y", "%b %d, %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S%z"]
TITLES = [[], [["Zählerexport"], []], [["Meter", "12345"], ["Created", "2025-02-03 10:11"]], [["# export"]]]
FOOTERS = [[], [[], ["© Netz 2025"]], [["", "", ""]]]
UNITS = {"kW": 1, "W": 1e-3, "MW": 1e3, "kWh": 1, "Wh": 1e-3, "EUR/MWh": 1e-3, "ct/kWh": 1e-2}
SAMPLES = [
    path.read_bytes()[:2500] for path in sorted(Path(__file__).parent.glob("samples/**/*.[ct][sx][vt]"))
]
PIECES = [
    *';,"\n\t.-:/ 019eT+#=[]{}',
    "\0",
    "\r",
    "é",
    "２",
    "٣",
    "²",
    "24:00",
    "kWh",
    "1e400",
    "9" * 25,
    "nan",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("random")
    write_starter(folder)
    return folder


@many
@given(st.data())
def test_a_series_comes_back_as_written(folder, data):
    draw = data.draw
    zone = draw(one_of(["Europe/Berlin", "Europe/London", "America/New_York", "Australia/Sydney", "UTC"]))
    day = draw(one_of(["2024-03-09", "2024-03-30", "2024-04-06", "2024-10-26", "2024-11-02", "2023-12-31"]))
    minutes, count = draw(one_of([5, 15, 30, 60])), draw(st.integers(2, 120))
    stamps = pd.date_range(f"{day} 22:00", periods=count, freq=f"{minutes}min", tz=zone)
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    digits, unit = draw(st.integers(0, 4)), draw(one_of(list(UNITS)))
    values = (rng.uniform(-0.2, 1, count) * draw(one_of([1, 100, 1e5]))).round(digits)
    thousands, decimal = draw(one_of([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")]))
    cells = [f"{v:_.{digits}f}".replace(".", decimal).replace("_", thousands) for v in values]
    date, clock = draw(one_of(DATES)), draw(one_of(CLOCKS))
    table = {"Time": stamps.strftime(f"{date} {clock}")}
    if draw(st.booleans()):
        table = {"Date": stamps.strftime(date), "Time": stamps.strftime(clock)}
    rows, shape = pd.DataFrame(table), draw(one_of(["single", "wide", "long"]))
    if shape == "long":
        rows = pd.concat([rows.assign(meter=name, value=cells) for name in ("Bo", "Müller")])
        rows = rows.rename(columns={"value": f"value [{unit}]"})
        rows = rows.sort_index(kind="stable") if draw(st.booleans()) else rows
    else:
        rows = rows.assign(
            **{f"Müller ({unit})": cells}, **({"Bo": 7, "status": "ok"} if shape == "wide" else {})
        )
    body = rows.to_numpy().tolist()[:: draw(one_of([1, -1]))]
    body.insert(draw(st.integers(0, len(body))), [])
    text, separator = io.StringIO(), draw(one_of(",;\t|"))
    writer = csv.writer(
        text,
        delimiter=separator,
        quoting=draw(one_of([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=draw(one_of(["\n", "\r\n", "\r"])),
    )
    writer.writerows([*draw(one_of(TITLES)), list(rows), *body, *draw(one_of(FOOTERS))])
    (folder / "m.csv").write_bytes(
        text.getvalue().encode(draw(one_of(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    )

    # Only what is truly unclear may be asked for.
    unclear = {"date_order": "mdy" if date.startswith("%m") else "dmy"} if stamps.day.max() <= 12 else {}
    unclear |= {"decimal": decimal} if digits in (0, 3) else {}
    unclear |= {"cumulative": False} if count < 8 else {}
    # A file of nothing but numbers like 1.234 is taken to have the mark that goes with its separator.
    usual = "," if separator == ";" else "."
    keys = {"decimal": decimal} if digits == 0 and thousands == usual else {}
    while True:
        try:
            series = read_series(folder / "m.csv", None if shape == "single" else "Müller", zone, **keys)
            break
        except InputError as error:
            note(text.getvalue()[:400])
            if not (asked := [key for key in unclear if f"give {key}" in str(error)]):
                raise
            keys[asked[0]] = unclear.pop(asked[0])
    assert series.values.index.tolist() == stamps.tolist()
    per_step = 60 / minutes if unit in ("kWh", "Wh") else 1
    assert series.values.to_numpy() == pytest.approx(values * UNITS[unit] * per_step, rel=1e-12)


@many
@given(st.text("a1 ,é\n", min_size=1).filter(lambda text: text.strip(" ,\n")), st.integers(1, 9))
def test_the_fast_split_equals_the_csv_module(text, batch):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_BATCH_CHARACTERS", batch)
        fast = rectangle(delimited._unquoted(text, ","))
    plain = rectangle(in_batches(delimited._quoted(text, ",")))
    assert [part.tolist() for part in fast] == [part.tolist() for part in plain]


@st.composite
def damaged(draw, originals):
    data = draw(one_of(originals))
    data = data[: max(data.rfind(b"\n"), data.rfind(b"\r"))]
    for _ in range(draw(st.integers(1, 4))):
        at, piece = draw(st.integers(0, len(data))), draw(one_of(PIECES)).encode()
        if draw(st.booleans()):
            data = data[:at] + piece + data[at + draw(one_of([0, 1, 2, 20, 10_000])) :]
        else:
            data = data.replace(data[at : at + draw(st.integers(1, 3))] or b"0", piece)
    return data


@contextlib.contextmanager
def only_input_errors():
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("error")
        yield


KEYS = {
    "column": one_of(["1", "2", "3", "DK2", "Belgien", ["2", "3"]]),
    "unit": one_of(["kWh", "EUR/MWh"]),
    "time_column": one_of([False, "1", "2", "3"]),
    "date_order": one_of(["mdy", "ymd"]),
    "stamps": one_of(["end", "changes"]),
    "cumulative": st.booleans(),
    "fill": one_of(["zero", "linear"]),
    "duplicates": one_of(["first", "last"]),
    "separator": one_of(",; é"),
}
SHORT = [
    b"time,kWh\n2024-10-27 01:00,1\n2024-10-27 02:00,2\n2024-10-27 02:00,3\n2024-10-27 03:00,4\n",
    b"year;month;day;hour;minute;kW\n2024;1;15;10;0;1,5\n2024;1;15;10;15;2,5\n",
    b"date,hour,meter,kW\n45306,23,a,1\n45306,24,a,2\n45306,23,b,1\n45306,24,b,2\n",
    b"load\nkW\n1\n2\n3\n",
]


@many
@given(damaged(SAMPLES + SHORT * 3), st.lists(one_of(list(KEYS)), max_size=2), st.data())
def test_a_damaged_series(folder, content, names, data):
    (folder / "m.csv").write_bytes(content)
    keys = {name: data.draw(KEYS[name]) for name in names}
    with only_input_errors():
        series = read_series(folder / "m.csv", timezone="Europe/Berlin", **keys)
        assert json.dumps(series.to_dict(), allow_nan=False)
        assert series.summary()


@many
@given(damaged([b"from,to,r,x [pu],length_m,limit_kva\n,,ohm/km,,,\n0,1,0.3,0.1,50,150\n1,2,0.4,0.1,20,\n"]))
def test_damaged_lines(folder, content):
    (folder / "m.csv").write_bytes(content)
    with only_input_errors():
        assert len(read_lines(folder / "m.csv", base_kva=100, voltage_v=400))


SCENARIO = b"""exchange_rate = { DKK = 0.13 }
time = { start = "2025-05-05", steps = 2, step_minutes = 60, timezone = "CET" }
tariff = { spot = { values = [1, 2], unit = "DKK/MWh" }, vat = 0.2 }
members = { table = "members.csv", a = { pv_kw = { file = "pv.csv", scale = 2, from_year = 2025 } } }
batteries.b = { owner = "a", capacity_kwh = 2, replacement_cost = 1, stress = { exponent = 2 } }
feeder = { lines = "lines.csv", voltage_v = 400, slack = 0, limited_buses = [1] }
"""
MEMBERS = b"name,bus,load_kw,load_kw.scale,curtail,power_factor\na,1,2.5,,yes,95%\nb,2,pv.csv,2,no,\n"


@settings(max_examples=2 * settings().max_examples)
@given(st.tuples(damaged([SCENARIO]), st.just(MEMBERS)) | st.tuples(st.just(SCENARIO), damaged([MEMBERS])))
def test_a_damaged_scenario(folder, contents):
    for name, content in zip(("s.toml", "members.csv"), contents, strict=True):
        (folder / name).write_bytes(content)
    with only_input_errors():
        assert len(load_scenario(folder / "s.toml").case.time)
