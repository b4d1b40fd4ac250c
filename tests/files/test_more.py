"""Downloads that were misread, refused or given harmful advice: each sample, and other files of its kind."""

import json
import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecopt import Case, InputError
from ecopt.case import RawSeries
from ecopt.cli import main
from ecopt.files import load_scenario, read_lines, read_pandapower, read_series, read_stays
from ecopt.formulations.dispatch import dispatch

SAMPLES = Path(__file__).with_name("samples") / "more"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text(encoding="utf-8"))
SERIES = [name for name, each in EXPECTED.items() if "first_utc" in each]


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def hours(count, start="2024-01-15", freq="h"):
    return pd.date_range(start, periods=count, freq=freq)


def start_of(series):
    return f"{series.values.index[0]:%Y-%m-%d %H:%M}"


@pytest.mark.parametrize("name", SERIES)
def test_series(name, capsys):
    expected = EXPECTED[name]
    command = ["read", str(SAMPLES / name), "--json", *expected["args"]]
    if name == "standard-time-hours.csv":  # its zone is wrong, and the refusal gives the right one
        assert main(command) == 2
        assert 'give timezone = "-05:00"' in capsys.readouterr().err
        command[-2:] = ["--timezone=-05:00"]
    assert main(command) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["time"][0], found["time"][-1]) == (expected["first_utc"], expected["last_utc"])
    assert (len(found["time"]), found["step_minutes"]) == (expected["n_rows"], expected["step_minutes"])
    assert (sum(found["values"]), found["unit"]) == (pytest.approx(expected["sum"]), expected["unit"])


@pytest.mark.parametrize("name", ["pypsa-lines.csv", "parallel-status.csv"])
def test_lines(name):
    lines, expected = read_lines(SAMPLES / name, voltage_v=400), pd.DataFrame(EXPECTED[name]["lines"])
    pd.testing.assert_frame_equal(lines, expected, check_dtype=False)


@pytest.mark.parametrize("reader", [read_lines, read_pandapower])
@pytest.mark.parametrize("name", ["matpower.m", "opendss.dss"])
def test_other_formats_are_named(name, reader):
    with pytest.raises(InputError, match=f"{EXPECTED[name]['or_says']}.*pandapower.converter"):
        reader(SAMPLES / name)


def test_a_line_that_is_out_of_service_is_left_out(write):
    text = "from,to,r_ohm,x_ohm,limit_kva,status,max_loading_percent\n"
    text += "0,1,1,1,80,closed,50\n1,2,1,1,80,,\n2,0,1,1,80,open,"
    lines = read_lines(write("l.csv", text))
    assert (lines.to.tolist(), lines.limit_kva.tolist()) == (["1", "2"], [40, 80])
    with pytest.raises(InputError, match="line 4: 'status' is 'planned'"):
        read_lines(write("l.csv", text.replace("open", "planned")))


def test_pypsa_after_a_solve(write):
    text = "name,bus0,bus1,x,r,s_nom,s_max_pu,num_parallel,x_pu,type\nL,a,b,0.1,0.2,0.1,0.7,2,0.6,"
    assert read_lines(write("l.csv", text)).iloc[0].tolist() == ["a", "b", 0.2, 0.1, 70]
    with pytest.raises(InputError, match="line 2: has a PyPSA type"):
        read_lines(write("l.csv", text + "NAYY 4x50 SE"))


def test_sessions():
    for vehicle in ("A-1", "A-2"):
        with pytest.warns(UserWarning, match="left out, in line '5'") if vehicle == "A-2" else nullcontext():
            stays = read_stays(SAMPLES / "sessions.csv", timezone="Europe/Oslo", where={"User_ID": vehicle})
        found = [(f"{s['arrival']:%F %R}", f"{s['departure']:%F %R}", s["energy_kwh"]) for s in stays]
        own = [each for each in EXPECTED["sessions.csv"]["stays"] if each["vehicle"] == vehicle]
        assert found == [(each["arrival"], each["departure"], each["energy_kwh"]) for each in own]


def test_a_vehicle_takes_its_stays_from_sessions(write):
    text = f"""time = {{ start = "2025-01-13", step_minutes = 60, steps = 72, timezone = "Europe/Oslo" }}
    tariff = {{ buy = 1, sell = 0 }}
    members.home = {{}}
    vehicles.car = {{ power_kw = 7, stays = {{ file = '{SAMPLES / "sessions.csv"}' }} }}"""
    with pytest.raises(InputError, match="sessions of 'A-1', 'A-2'; pick with where"):
        load_scenario(write("s.toml", text))
    for vehicle, kwh in (("A-1", 22.2), ("A-2", 6.1)):
        case = load_scenario("s.toml", [f'vehicles.car.stays.where.User_ID="{vehicle}"']).case
        assert dispatch(case).solve().objective == pytest.approx(kwh)
    assert case.warnings == (
        "s.toml: sessions.csv: sessions with no time or no energy are left out, in line '5'",
    )


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Start Date,Start Time,End Date,End Time,Energy (Wh)\n2025-10-25,22:00,2025-10-26,07:00,9500", {}),
        (
            "connectionTime,disconnectTime,doneChargingTime,kWhDelivered\n2025-10-25T20:00Z,2025-10-26T06:00Z,2025-10-26T01:00Z,9.5",
            {"column": "kWhDelivered", "unit": "kWh"},
        ),
        (
            "a,b,c [kWh]\n25.10.2025 22:00,26.10.2025 07:00,9.5\n26.10.2025 09:00,26.10.2025 09:00,0",
            {"arrival": "a", "departure": "b"},
        ),
    ],
)
def test_other_tables_of_sessions(write, text, keys):
    (stay,) = read_stays(write("s.csv", text), timezone="Europe/Oslo", **keys)
    assert list(stay.values()) == [pd.Timestamp("2025-10-25 20:00Z"), pd.Timestamp("2025-10-26 06:00Z"), 9.5]


@pytest.mark.parametrize(("day", "count"), [("2025;03;30", 23), ("2025;06;01", 24), ("2025;10;26", 100)])
def test_omie_marginalpdbc(read, day, count):
    text = "MARGINALPDBC;\n" + "".join(f"{day};{n + 1};40.5;{n}.25;\n" for n in range(count)) + "*\n"
    series = read(text, column="Spain", timezone=None)
    assert series.values.to_numpy() == pytest.approx((np.arange(count) + 0.25) / 1000)
    assert (series.values.index[0].hour, series.values.index[-1].hour, series.unit) == (0, 23, "EUR/kWh")


@pytest.mark.parametrize("late_state", [False, True])
@pytest.mark.parametrize(
    ("day", "keys", "first"),
    [("2025-03-02", {}, "01:00"), ("2025-03-02", {"stamps": "end"}, "00:00"), ("2026-01-05", {}, "00:00")],
)
def test_home_assistant_means(read, day, keys, first, late_state):
    stamps = [*hours(8, f"{day} 01:00").strftime("%FT%T.000Z"), *[f"{day}T20:17:01.000Z"] * late_state]
    text = rows("entity_id,state,last_changed", ["sensor.p"] * len(stamps), range(len(stamps)), stamps)
    series = read(text, unit="kW", **keys)
    assert (start_of(series), series.values.tolist()) == (f"{day} {first}", list(range(8)))
    assert keys or "hourly means are read as stamped at their" in series.notes[0]


def test_states_that_change_on_the_hour_hold(read):
    text = rows("time,kW", ["2024-01-15 00:00", "2024-01-15 03:00", "2024-01-15 04:00"], [1, 2, 3])
    assert read(text, stamps="changes").values.tolist() == [1, 1, 1, 2]


def test_an_empty_midnight_row_leaves_enedis_stamps_as_ends(read):
    text = rows("Horodate,Valeur", hours(4, freq="30min"), ["", 1, 2, 3])
    for keys in ({}, {"fill": "zero"}):
        series = read(text, unit="kW", **keys)
        assert (start_of(series), series.values.tolist()) == ("2024-01-15 00:00", [1, 2, 3])


USE = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5, 3])


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize(
    ("total", "first"),
    [(700 + USE.cumsum() / 1000, "09:00"), (700 + USE.cumsum() - USE, "10:00"), (USE.cumsum(), "10:00")],
    ids=["after the use", "before the use", "a spreadsheet's sum"],
)
def test_a_running_total_shows_which_end_a_stamp_marks(read, total, first, order):
    text = rows("time,total,use [Wh]", hours(10, "2024-01-15 10:00")[order], total[order], USE[order])
    assert start_of(read(text, column="use", decimal=".")) == f"2024-01-15 {first}"


@pytest.mark.parametrize(
    ("header", "stamps"), [("", [1735689600, 1735776000]), ("Päivä,x", [20250101, 20250102])]
)
def test_dates_that_look_like_numbers(read, header, stamps):
    series = read(rows(header, stamps, [24, 48]), unit="kWh")
    assert (start_of(series), series.values.tolist()) == ("2025-01-01 00:00", [1, 2])


def test_the_first_summer_hour_labelled_as_the_skipped_one(read):
    text = rows("time,kW", hours(5, "2024-03-10"), [1, 2, 3, "", 4])
    assert read(text, timezone="America/Chicago").values.tolist() == [1, 2, 3, 4]


def test_24_hours_on_the_long_day_point_to_standard_time(read):
    text = rows("Date,Hour,kW", np.repeat(["2025-11-02", "2025-11-03"], 24), [*range(1, 25)] * 2, [1] * 48)
    with pytest.raises(InputError, match='give timezone = "-05:00"'):
        read(text, timezone="America/Toronto")


@pytest.mark.parametrize(
    ("stamps", "advised"),
    [
        (hours(9)[[0, 1, 2, 2, 3, 4, 5, 6, 7]], True),
        (hours(9)[[0, 1, 2, 2, 4, 5, 6, 7, 8]], False),
        (hours(3, freq="D").repeat(3), False),
    ],
    ids=["a spare row", "a mistyped stamp", "no time of day"],
)
def test_duplicates_is_advised_only_if_it_gives_the_whole_series(read, stamps, advised):
    with pytest.raises(InputError, match="repeats") as refusal:
        read(rows("time,kW", stamps, range(9)))
    assert ("duplicates" in str(refusal.value)) == advised


@pytest.mark.parametrize(
    ("header", "key", "keys"),
    [
        ("Datum,Zeit A,Zeit B,x", "time_column", {}),
        ("Datum,Zeit,x,x", "column", {}),
        ("Datum,Zeit,x [kW],x [W]", "column", {"column": "Datun"}),
    ],
)
def test_each_offered_name_is_taken(read, header, key, keys):
    third = ["05:00", "06:00"] if key == "time_column" else [5, 6]
    text = rows(header, ["15.01.2024"] * 2, ["00:00", "01:00"], third, [1, 2])
    with pytest.raises(InputError) as refusal:
        read(text, unit="kW", **keys)
    offered = re.findall("'(.*?)'", str(refusal.value).partition("; ")[2])
    assert len({read(text, unit="kW", **{key: name}).summary() for name in offered}) == 2


def school(**keys):
    stamps = pd.date_range("2021", "2022", freq="h", tz="Europe/Berlin", inclusive="left")
    return RawSeries(pd.Series(100.0 * stamps.dayofweek + stamps.hour, stamps), from_year=2021, **keys)


def two_years(**member):
    return Case(
        time={"start": "2024-01-01", "end": "2026-01-01", "step_minutes": 60, "timezone": "Europe/Berlin"},
        tariff={"buy": {"off": 0.2, "on": 0.4}, "sell": 0, "periods": {"off": {"days": ["sun"]}, "on": {}}},
        members={"school": member},
    )


def test_from_year_keeps_weekdays_and_local_time():
    case = two_years(load_kw=school(keep_weekdays=True))
    local, found = case.time.local, case.members.load_kw.values.ravel()
    right = found == 100 * local.dayofweek + local.hour
    assert right[~local.hour.isin([1, 2, 3])].all()
    assert (~right).sum() <= 8  # hours that only one of the two years skips or repeats


def test_a_tariff_by_weekday_asks_whether_to_keep_them():
    with pytest.raises(InputError, match=r"load_kw: from_year moves its weekdays.*keep_weekdays = true"):
        two_years(load_kw=school())
    case = two_years(load_kw=school(keep_weekdays=False), pv_kw=school())
    assert case.members.load_kw.values[0, 0] == 400  # 1 January 2021 was a Friday


def test_pandas_stamps_need_a_zone_in_a_case_with_a_local_one():
    time, load = {"start": "2024-01-15", "steps": 2, "step_minutes": 60}, pd.Series([1, 2], hours(2))
    assert Case(time=time, members={"a": {"load_kw": load}}).members.load_kw.sum() == 3
    with pytest.raises(InputError, match=r'load_kw: has stamps with no zone.*tz_localize\("Europe/Oslo"\)'):
        Case(time=time | {"timezone": "Europe/Oslo"}, members={"a": {"load_kw": load}})
    with pytest.raises(InputError, match=r"in Python, give ecopt\.read_series"):
        Case(time=time, members={"a": {"load_kw": {"file": "m.csv"}}})


def test_a_gap_below_an_empty_opening_row_is_placed_at_that_row(read):
    text = rows("time,kW", hours(5).delete(1), ["", 1, 2, 3])
    with pytest.raises(InputError, match="line 2 and the next: has no value for 2024-01-15 00:00"):
        read(text, stamps="end")


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Santiago", "2024-04-06 21:00"),  # back from 24:00
        ("America/Havana", "2024-03-09 22:00"),  # forward from 00:00
        ("Australia/Lord_Howe", "2024-04-07 00:00"),  # by half an hour
        ("Europe/Dublin", "2024-10-26 23:00"),  # whose winter time is the exception
    ],
)
def test_unusual_clock_changes(read, zone, start):
    stamps = pd.date_range(start, periods=12, freq="30min", tz=zone)
    series = read(rows("time,kW", stamps.tz_localize(None), range(12)), timezone=zone)
    assert series.values.index.tolist() == stamps.tolist()


def test_another_encoding_is_refused_with_its_key():
    with pytest.raises(InputError, match="give encoding"):
        read_series(SAMPLES / "slot-number.csv")
