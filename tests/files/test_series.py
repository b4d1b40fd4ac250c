"""Forms of one series that must be read right."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ecopt import InputError
from ecopt.files import read_series

BERLIN = "Europe/Berlin"


def table(stamps, values, header="time,load [kW]", separator=","):
    return "\n".join([header, *(f"{s}{separator}{v}" for s, v in zip(stamps, values, strict=True))])


def hours(count, start="2024-01-15", freq="h", zone=None):
    return pd.date_range(start, periods=count, freq=freq, tz=zone).strftime("%Y-%m-%d %H:%M")


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-15T1{}:00:00Z",
        "2024-01-15 1{}:00:00.000+00:00",
        "2024/1/15 1{}:00",
        "15.01.24 1{}:00",
        "15/01/2024 1{}.00",
        "1/15/2024 1{}:00 AM",
        "15-Jan-2024 1{}:00",
        "Mo, 15. Januar 2024 1{}:00 Uhr",
        '"Jan 15, 2024 1{}:00"',
        "202401151{}00",
        "2024年1月15日 1{}:00",
    ],
)
def test_date_spellings(read, stamp):
    series = read(table([stamp.format(0), stamp.format(1)], [1, 2]))
    assert series.to_dict()["time"] == ["2024-01-15T10:00:00Z", "2024-01-15T11:00:00Z"]


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", ["45306.41667", "45306.45833"]),
        ("timestamp", ["1705312800", "1705316400"]),
        ("epoch", ["1705312800000", "1705316400000"]),
        ("date,time", ["2024-01-15,10:00", "2024-01-15,11:00"]),
        ("date,hour", ["2024-01-15,10", "2024-01-15,11"]),
        ("date,time", ["2024-01-15,10:00–11:00", "2024-01-15,11:00–12:00"]),
        ("date,from,to", ["2024-01-15,10:00,10:59", "2024-01-15,11:00,11:59"]),
        ("year,month,day,hour", ["2024,1,15,10", "2024,1,15,11"]),
        ("interval end", ["2024-01-15 11:00", "2024-01-15 12:00"]),
        ("time (UTC+1)", ["2024-01-15 11:00", "2024-01-15 12:00"]),
        ("time", ["2024-01-15 05:00-05:00", "2024-01-15 06:00-05:00"]),
        ("time", ["2024-01-15 10:00:02", "2024-01-15 10:59:58"]),
    ],
)
def test_columns_of_time(read, header, stamps):
    series = read(table(stamps, [1, 2], f"{header},kW"), timezone=None if "UTC" in header else "UTC")
    assert series.to_dict()["time"] == ["2024-01-15T10:00:00Z", "2024-01-15T11:00:00Z"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "0,5"], [1234.5, 0.5]),
        (["1,234.5", "7"], [1234.5, 7]),
        (["1\u00a0234,5", "1'000"], [1234.5, 1000]),
        (["(1.5)", "2.5-", "−3", "€-4", "-€5"], [-1.5, -2.5, -3, -4, -5]),
        (["1,5E-3", ",5"], [0.0015, 0.5]),
        (["1,234", "2,345"], [1.234, 2.345]),
        (["1.234", "0.345"], [1.234, 0.345]),
        (["1.5 kW", "2 kW"], [1.5, 2]),
    ],
)
def test_number_spellings(read, cells, values):
    assert read(table(hours(len(cells)), cells, "time;kW", ";")).values.tolist() == values


@pytest.mark.parametrize(
    ("header", "unit", "value"),
    [
        ("Verbrauch (kWh)", "kW", 8),
        ("energy_wh", "kW", 0.008),
        ("Leistung in W", "kW", 0.002),
        ("P [MW]", "kW", 2000),
        ("kWh/h", "kW", 2),
        ("Preis [ct/kWh]", "EUR/kWh", 0.02),
        ("pris (öre/kWh)", "SEK/kWh", 0.02),
        ("price_nok_per_mwh", "NOK/kWh", 0.002),
        ("£/MWh", "GBP/kWh", 0.002),
    ],
)
def test_units_in_headers(read, header, unit, value):
    series = read(table(hours(2, freq="15min"), [2, 1], f"time,{header}"))
    assert (series.unit, series.values.iloc[0]) == (unit, pytest.approx(value))


@pytest.mark.parametrize(
    "text",
    [
        "Export\nPeriod,2024-01-01\nMeter,12345\n\ntime,load [kW]\n{0},1.5\n\n,\n{1},2.5\nTotal,4\nThank you",
        "sep=;\ntime;load;\n;kW;\n{0};1,5;\n{1};2,5;\n;;",
        "time,load [kW],fee\n,-,€\n{0},1.5,3\n{1},2.5,3",
        "Values in kW\ntime|load\n{1}|2.5\n{0}|1.5",
        "time,load [kW]\n{0},1.5\ntime,load [kW]\n{1},2.5",
        "time              load_kw\n{0}  1.5\n{1}  2.5",
        'time,"load\n[kW]",remark\n{0},1.5,"a, ""b""\nc"\n{1},2.5,',
        ",time,load_kw\n0,{0},1.5\n1,{1},2.5",
        "time,load,unit\n{0},1500,W\n{1},2500,W",
        "time,meter,value [kW]\n{0},other,7\n{0},load,1.5\n{1},other,7\n{1},load,2.5",
    ],
)
def test_shapes_of_tables(read, text):
    assert read(text.format(*hours(2)), column="load").values.tolist() == [1.5, 2.5]


def test_where_picks_rows_by_several_columns(read):
    rows = [f"{t},{m},{d},{n}" for t in hours(2) for n, (m, d) in enumerate(["ai", "ao", "bi", "bo"])]
    text = "\n".join(["time,meter,direction,kW", *rows])
    assert read(text, column="b", where={"direction": "i"}).values.tolist() == [2, 2]


@pytest.mark.parametrize("midnight", ["00:00", "24:00"])
@pytest.mark.parametrize("day_rows", [False, True])
def test_a_midnight_that_closes_its_day_marks_ends(read, midnight, day_rows):
    clocks = ["06:00", "12:00", "18:00", midnight]
    text = table([f"2024-01-{d} {c}" for d in (15, 16) for c in clocks], [3, 1, 4, 1, 5, 9, 2, 6])
    if day_rows:
        text = f"day,{','.join(clocks)}\n2024-01-15,3,1,4,1\n2024-01-16,5,9,2,6"
    found = read(text, unit="kW").to_dict()
    assert (found["time"][0], found["values"]) == ("2024-01-15T00:00:00Z", [3, 1, 4, 1, 5, 9, 2, 6])


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("step", ["60min", "30min", "15min"])
@pytest.mark.parametrize("day_rows", [False, True])
def test_steps_counted_within_days_of_any_length(read, day, step, day_rows):
    days = pd.date_range(day, periods=4, tz=BERLIN)
    stamps = pd.date_range(days[0], days[-1], freq=step, inclusive="left")
    rows = pd.DataFrame({"date": stamps.date, "kW": np.arange(len(stamps)) % 7})
    rows["period"] = rows.groupby("date").cumcount() + 1
    text = (
        rows.pivot(index="date", columns="period", values="kW").to_csv()
        if day_rows
        else rows.to_csv(index=False)
    )
    series = read(text, timezone=BERLIN, unit="kW")
    assert (series.values.index.tolist(), series.values.tolist()) == (stamps.tolist(), rows.kW.tolist())


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("by_the_clock", [False, True])
def test_end_stamps_across_a_clock_change(read, day, by_the_clock):
    starts, step = pd.date_range(day, periods=24, freq="15min", tz=BERLIN), pd.Timedelta("15min")
    ends = (starts + step).tz_localize(None) if by_the_clock else starts.tz_localize(None) + step
    series = read(table(ends, range(24)), timezone=BERLIN, stamps="end")
    assert (series.values.index.tolist(), series.values.tolist()) == (starts.tolist(), list(range(24)))


def test_prices_that_turn_from_hours_to_quarters(read):
    stamps = [*hours(8, "2025-09-30 16:00"), *hours(12, "2025-10-01", "15min")]
    series = read(table(stamps, range(20), "time,EUR/kWh"))
    assert series.values.tolist() == [*np.repeat(range(8), 4), *range(8, 20)]
    assert series.notes == ("m.csv: line 10: steps of 60 minutes turn into steps of 15",)


def test_stated_intervals_of_mixed_length_keep_their_energy(read):
    stamps = [f"2024-01-15 {span}" for span in ("00:00 - 01:00", "01:00 - 01:30", "01:30 - 02:00")]
    assert read(table(stamps, [4, 1, 3], "time,kWh")).values.tolist() == [4, 4, 2, 6]


@pytest.mark.parametrize(("fill", "value"), [("zero", 0), ("previous", 1), ("linear", 2)])
@pytest.mark.parametrize("row", ["", "2024-01-15 02:00,\n", "2024-01-15 02:00,n/a\n"])
def test_gaps_are_filled_on_request_and_counted(read, fill, value, row):
    series = read(table(hours(2), [5, 1]) + f"\n{row}2024-01-15 03:00,3", fill=fill)
    assert (series.values.tolist(), series.filled_count) == ([5, 1, value, 3], 1)


def test_readings_keep_their_total_across_a_gap(read):
    series = read(table(hours(5), [100, 101, "", 111, 112], "time,kWh"), cumulative=True, fill="linear")
    assert (series.values.tolist(), series.filled_count) == ([1, 5, 5, 1], 2)
    assert series.to_dict()["time"][0] == "2024-01-15T00:00:00Z"


def test_files_are_joined_in_time_and_overlaps_refused(write):
    early = write("a.csv", table(hours(2), [1, 2], "time,kWh"))
    late = write("b.csv", table(hours(2, "2024-01-15 02:00", "30min"), [3, 4], "time,kWh"))
    assert read_series([late, early], timezone="UTC").values.tolist() == [1, 1, 2, 2, 6, 8]
    paths = [early, write("c.csv", table(hours(2, "2024-01-15 01:00"), [3, 4]))]
    with pytest.raises(InputError, match=r"c.csv, line 2: overlaps a.csv"):
        read_series(paths, timezone="UTC")
    assert read_series(paths, timezone="UTC", duplicates="first").values.tolist() == [1, 2, 4]
    assert read_series(paths, timezone="UTC", duplicates="last").values.tolist() == [1, 3, 4]


@pytest.mark.parametrize(("keep", "values"), [("first", [1, 2, 3, 4, 9]), ("last", [1, 5, 6, 7, 9])])
def test_exports_that_overlap_at_the_clock_change(read, keep, values):
    stamps = hours(5, "2024-10-27 01:00", zone=BERLIN)
    series = read(
        table([*stamps[:4], *stamps[1:]], [1, 2, 3, 4, 5, 6, 7, 9]), timezone=BERLIN, duplicates=keep
    )
    assert series.values.tolist() == values


@pytest.mark.parametrize(
    "text", ["All times in UTC\ntime,kW\n{0},1\n{1},2", "time,Time zone,kW\n{0},UTC,1\n{1},UTC,2"]
)
def test_a_zone_stated_beside_the_stamps(read, text):
    assert read(text.format(*hours(2)), timezone=None).to_dict()["time"][0] == "2024-01-15T00:00:00Z"


def test_a_year_whose_days_and_months_were_swapped_is_reported(read):
    days = pd.date_range("2023", "2023-12-31")
    stamps = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%Y-%m-%d}" for day in days]
    assert "goes back in time" in read(table(stamps, days.day)).notes[0]


def test_stamps_that_look_like_ends_are_reported(read):
    text = table(hours(24, "2024-01-15 01:00"), range(24))
    assert "look like ends" in read(text).notes[0]
    assert read(text, stamps="start").notes == ()


def test_workbook(write):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("January")
    for row in (
        ["day", "until", "energy\n[kWh]"],
        *([dt.date(2024, 1, 15), clock, 1.234] for clock in (dt.time(23, 45), dt.timedelta(hours=24))),
    ):
        sheet.append(row)
    book.save("m.xlsx")
    found = read_series("m.xlsx", timezone="UTC").to_dict()
    assert (found["time"], found["values"]) == (["2024-01-15T23:30:00Z", "2024-01-15T23:45:00Z"], [4.936] * 2)
    book.copy_worksheet(sheet)
    book.save("m.xlsx")
    with pytest.raises(InputError, match="give sheet, one of 'January', 'January Copy'"):
        read_series("m.xlsx", timezone="UTC")
    assert read_series("m.xlsx", timezone="UTC", sheet="january").to_dict() == found
