"""Layouts and faults of real downloads: each sample, and other files of its kind."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecopt import Case, InputError
from ecopt.cli import main
from ecopt.files import load_scenario, read_series

SAMPLES = Path(__file__).with_name("samples") / "harder"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text(encoding="utf-8"))
BERLIN = "Europe/Berlin"


def rows(header, *columns, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))])


def hours(count, start="2024-01-15", freq="h"):
    return pd.date_range(start, periods=count, freq=freq)


@pytest.mark.parametrize("name", EXPECTED)
def test_sample(name, capsys):
    expected = EXPECTED[name]
    assert main(["read", str(SAMPLES / name), "--json", *expected["args"]]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["time"][0], len(found["time"])) == (expected["first_utc"], expected["n_rows"])
    assert (found["step_minutes"], found["unit"]) == (expected["step_minutes"], expected["unit"])
    assert (sum(found["values"]), found["filled"]) == (pytest.approx(expected["sum"]), 0)


@pytest.mark.parametrize("zone", [None, "America/Denver"])
@pytest.mark.parametrize("first_hour", [0, 1])
def test_a_year_with_no_year_is_laid_by_its_dates_in_standard_time(write, zone, first_hour):
    year = hours(8760, "2023")
    text = rows(
        "Month,Day,Hour,P (kW)", year.month, year.day, year.hour + first_hour, year.month * 100 + year.hour
    )
    time = {"start": "2024-07-01 12:00", "step_minutes": 60, "steps": 2, "timezone": "America/Denver"}
    case = Case(time=time, members={"a": {"pv_kw": read_series(write("m.csv", text), timezone=zone)}})
    assert case.members.pv_kw.values.ravel().tolist() == [711, 712]


def test_a_year_of_months_from_several_years(write, load):
    year = hours(8760, "2023")
    years = np.array([2012, 2008, 2016, 2016, 2005, 2006, 2011, 2009, 2020, 2007, 2007, 2013])[year.month - 1]
    write("tmy.csv", rows("time(UTC),P [kW]", years.astype(str) + year.strftime("%m%d:%H%M"), year.dayofyear))
    text = """time = { start = "2024-02-28", step_minutes = 1440, steps = 3, timezone = "UTC" }
    members.a.pv_kw = { file = "tmy.csv" }"""
    for changes in ([], ["members.a.pv_kw.from_year=2012"]):
        assert load(text, *changes).members.pv_kw.values.ravel() == pytest.approx([59, 59, 60])


@pytest.mark.parametrize(
    ("start", "count", "warns"), [("00:15", 30, True), ("22:00", 105, True), ("00:00", 97, False)]
)
def test_stamps_that_suggest_ends(read, start, count, warns):
    series = read(rows("time,kW", hours(count, f"2024-01-15 {start}", "15min"), [1] * count))
    assert any("look like ends" in note for note in series.notes) == warns


@pytest.mark.parametrize("first", ["00:00", "00:10"])
def test_the_first_stamp_of_enedis_decides(read, first):
    text = rows("Horodate;Valeur", hours(3, f"2024-01-15 {first}", "10min"), [1, 2, 3], separator=";")
    assert read(text, timezone=None, unit="W").to_dict()["time"][0] == "2024-01-14T23:00:00Z"


@pytest.mark.parametrize("marks", ["start", "end"])
@pytest.mark.parametrize("minutes", [(30, 15), (10, 15), (15, 60, 15)])
@pytest.mark.parametrize("cumulative", [False, True])
def test_a_step_that_changes_keeps_the_power(read, marks, minutes, cumulative):
    lengths = np.repeat(minutes, 12)
    power = np.arange(len(lengths)) % 5 + 1
    edges = pd.Timestamp("2024-01-15") + pd.to_timedelta(np.r_[0, lengths.cumsum()], "min")
    energy = power * lengths / 60
    stamps = edges if cumulative else edges[1:] if marks == "end" else edges[:-1]
    text = rows("time,kWh", stamps, np.r_[0, energy.cumsum()] if cumulative else energy)
    series = read(text, stamps=marks, cumulative=cumulative)
    assert series.to_dict()["time"][0] == "2024-01-15T00:00:00Z"
    assert series.values.to_numpy() == pytest.approx(np.repeat(power, lengths // np.gcd.reduce(minutes)))


def test_a_gap_beside_a_change_of_step_stays_a_gap(read):
    stamps = [*hours(8), *hours(8, "2024-01-15 08:00", "15min"), *hours(8, "2024-01-15 10:45", "15min")]
    with pytest.raises(InputError, match="no value for 2024-01-15 10:00 UTC and 2 more"):
        read(rows("time,kW", stamps, [1] * 24))


def test_states_hold_until_the_next(read):
    clocks = ["00:00:00", "01:00:00", "02:20:00", "02:40:00", "02:40:30", "03:07:11"]
    stamps = [f"2024-01-15T{clock}.000Z" for clock in clocks]
    text = rows("entity_id,state,last_changed", ["sensor.p"] * 6, [1, 3, 6, "unavailable", 6, 9], stamps)
    text += "".join(f"\nswitch.s,on,2024-01-15T00:{minute}:01Z" for minute in range(10, 50))
    mean = (3 * 1200 + 6 * 2370) / 3570
    assert read(text, column="sensor.p", unit="kW").values.to_numpy() == pytest.approx([1, 3, mean])
    totals = text.replace("unavailable", "6")
    assert read(totals, column="sensor.p", unit="kWh", cumulative=True).values.tolist() == [2, 0, 3]


@pytest.mark.parametrize(
    "text",
    [
        rows("time,HT [kWh],NT [kWh]", hours(4), [0, 2, 3, 0], [1, 0, 0, 4]),
        rows("time,HT [kWh],NT [kWh]", hours(4), ["", 2, 3, ""], [1, "", "", 4]),
        rows(
            "time,register,value", hours(4).repeat(2), ["HT (kWh)", "NT (kWh)"] * 4, [0, 1, 2, 0, 3, 0, 0, 4]
        ),
    ],
)
def test_registers_are_added(read, text):
    series = read(text, column=["HT", "NT"])
    assert (series.values.tolist(), series.unit) == ([1, 2, 3, 4], "kW")
    with pytest.raises(InputError, match="one series twice"):
        read(text, column=["HT", "HT"])


def test_nem12_with_several_channels_and_null_data(read):
    day = "300,20240115," + ",".join(["500"] * 48)
    channels = f"200,N1,E1E2,,E1,,,WH,30\n{day},V\n400,3,4,N\n200,N1,E1E2,,E2,,,WH,30\n{day},A"
    text = f"100,NEM12,202401160000\n{channels}\n900"
    assert read(text, column="E2", timezone=None).values.tolist() == [1] * 48
    with pytest.raises(InputError, match="line 3: has no value for 2024-01-15 01:00"):
        read(text, column="E1", timezone=None)


@pytest.mark.parametrize(("day", "count"), [("30/03/2025", 23), ("26/10/2025", 25)])
@pytest.mark.parametrize("quarters", [False, True])
def test_omie_on_days_of_a_clock_change(read, day, count, quarters):
    steps = (
        [f"H{h + 1}Q{q}" for h in range(count) for q in "1234"]
        if quarters
        else [*map(str, range(1, count + 1))]
    )
    text = f"OMIE - Mercado de electricidad;;;{day};\n\n;{';'.join(steps)};\n"
    text += "Precio (EUR/MWh);" + "50,5;" * len(steps)
    series = read(text, timezone=None)
    assert (len(series.values), series.values.index[-1].hour) == (len(steps), 23)
    assert series.values.to_numpy() == pytest.approx(0.0505)


def test_stamps_that_run_sideways(read):
    text = f"meter,{','.join(map(str, hours(3)))}\nAnna,1,2,3\nBo,4,5,6"
    assert read(text, column="Bo", unit="kW").values.tolist() == [4, 5, 6]


def test_day_rows_whose_dates_have_a_time(read):
    text = (SAMPLES.parent / "edistribuzione.csv").read_text(encoding="utf-8-sig")
    assert (
        read(text.replace("/2024", "/2024 00:00:00"), timezone=None).to_dict()
        == read(text, timezone=None).to_dict()
    )


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Zähler", "utf-8"),
        ("Zähler", "utf-16"),
        ("Zähler", "cp1252"),
        ("ESPAÑA", "cp1252"),
        ("MÊS", "cp1252"),
    ],
)
def test_encodings_are_told_apart(read, name, encoding):
    assert read(rows(f"time,{name}", hours(2), [1, 2]).encode(encoding), unit="kW").values.name == name


def test_a_users_layout(write):
    write(
        "meters/a.csv",
        rows(
            "Zeit;Wert A+;Wert A-",
            ["01/02/2024 01:00", "01/02/2024 02:00"],
            [500, 700],
            [1, 2],
            separator=";",
        ),
    )
    layout = """[Stadtwerke]
    columns = ["Zeit", "wert a"]
    timezone = "Europe/Berlin"
    date_order = "dmy"
    stamps = "end"
    column = "Wert A+"
    units = { "wert.*" = "Wh" }"""
    write("meters/ours.toml", layout)
    scenario = write("meters/s.toml", 'members.a.load_kw = { file = "a.csv", layout = "ours.toml" }')
    case = load_scenario(scenario).case
    assert case.members.load_kw.values.ravel() == pytest.approx([0.5, 0.7])
    assert case.time.local[0] == pd.Timestamp("2024-02-01", tz=BERLIN)
    for old, new, message in [
        ("Zeit", "Datum", "no table of its layout fits"),
        ("stamps", "stamp", "layout ours.toml: Stadtwerke: the key 'stamp' is unknown"),
        ("wert.*", "wert(", "is no regular expression"),
    ]:
        with pytest.raises(InputError, match=message):
            read_series("meters/a.csv", layout=str(write("ours.toml", layout.replace(old, new))))


def test_a_plain_series_may_have_a_unit_of_its_own(write, load):
    write("m.csv", rows("time,gCO2/kWh", hours(2), [300, 200]))
    case = load('time.timezone = "UTC"\nmembers.a.load_kw = 1\ndata.carbon = { file = "m.csv" }')
    assert case.data.carbon.values.tolist() == [300, 200]


@pytest.mark.parametrize("zone", [BERLIN, "America/Santiago", "America/Havana", "Australia/Lord_Howe"])
def test_a_year_of_local_stamps_comes_back(read, zone):
    stamps = pd.date_range("2024", "2025", freq="30min", tz=zone, inclusive="left")
    series = read(rows("time,kW", stamps.tz_localize(None), [1] * len(stamps)), timezone=zone)
    assert (series.values.index == stamps).all()
