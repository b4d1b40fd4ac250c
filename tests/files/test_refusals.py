"""What is unclear is refused with the file, the line and the key, and that key then settles it."""

import itertools
import re

import pytest

from ecopt import InputError
from ecopt.files import limits, read_series
from ecopt.files.tables import delimited

A, B, C, D = (f"2024-01-15 0{hour}:00" for hour in range(4))
TOTALS = itertools.accumulate(n * n % 37 for n in range(48))
READINGS = "".join(f"2024-01-{15 + n // 24} {n % 24}:00,{total}\n" for n, total in enumerate(TOTALS))


@pytest.mark.parametrize(
    ("text", "message", "keys"),
    [
        ("time,kW\n01/02/2024 00:00,1\n01/02/2024 01:00,2", "line 2: .*unclear day", {"date_order": "dmy"}),
        (
            "time,kW\n24-01-15 00:00,1\n24-01-15 01:00,2",
            "line 2: .*start with the year",
            {"date_order": "ymd"},
        ),
        (f"time;W\n{A};1.234\n{B};2.345", 'line 2: .*unclear "."', {"decimal": ","}),
        (f"time\tW\n{A}\t987\n{B}\t1.234", 'line 3: .*unclear "."', {"decimal": ","}),
        (f'time,W\n{A},"1,234"\n{B},5', 'line 2: .*unclear ","', {"decimal": "."}),
        (f"time,load\n{A},1\n{B},2", "does not state the unit of 'load'", {"unit": "kW"}),
        (f"time,øre/kWh\n{A},1\n{B},2", "unclear currency", {"unit": "NOK/kWh"}),
        (f"time,P [mW]\n{A},1\n{B},2", "the unit 'mW' is unknown", {"unit": "W"}),
        (f"time,load,unit\n{A},1,kW\n{B},2,W", "several units", {"unit": "kW"}),
        (f"time,a [kW],b [kW]\n{A},1,1\n{B},2,2", "several columns", {"column": "b"}),
        (f"time,kW,kW\n{A},1,1\n{B},2,2", "several columns", {"column": 3}),
        (f"time,id,kW\n{A},7,1\n{A},8,1\n{B},7,2\n{B},8,2", "a series for each of '7', '8'", {"column": "7"}),
        (f"time,kW\n{A},1\n{B},\n{C},2", "line 3: has no value for 2024-01-15 01:00", {"fill": "zero"}),
        (f"time,kW\n{A},1\n{B},1\n{D},2", "line 3 and the next: has no value", {"fill": "linear"}),
        (f"time,kWh\n{A},9001\n{B},9002\n{C},9004\n{D},9005", "never falls", {"cumulative": True}),
        (f"time,kW\n{A},1\n{B},2\n{B},3", "line 4: repeats .* of line 3", {"duplicates": "last"}),
        (f"time,kWh\n{READINGS}", "never falls", {"cumulative": True}),
        (f"a,b,kW\n{A},{C},1\n{B},{D},2", "several columns of stamps", {"time_column": "a"}),
        ("time,kW\n00:00,1\n01:00,2", "line 2: '00:00' is not a date", {"time_column": False}),
    ],
)
def test_a_key_settles_it(read, text, message, keys):
    with pytest.raises(InputError, match=rf"^m\.csv.*{message}") as refusal:
        read(text)
    assert next(iter(keys)) in str(refusal.value)
    assert len(read(text, **keys).values) > 1


def test_a_zone_is_never_assumed(read):
    with pytest.raises(InputError, match="line 2: the stamp has no zone; give timezone"):
        read(f"time,kW\n{A},1\n{B},2", timezone=None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"time,kW\n{A},1\n{B},2\n{B},2", "line 4: repeats 2024-01-15 01:00 CET of line 3"),
        (f"from,to,kW\n{A},{C},1\n{B},{C},2\n{C},{D},2", "line 3: overlaps the interval of line 2"),
        (
            "time,kW\n2024-03-31 01:00,1\n2024-03-31 02:00,2",
            "line 3: the clock change in Europe/Berlin skips",
        ),
        ("time,kW\n2024-10-27 02:00,1\n2024-10-27 02:15,2", "lies wholly in the hour"),
        (
            "time,kW\n" + "".join(f"2024-10-27 0{h}:00,1\n" for h in range(5)),
            "no value for 2024-10-27 02:00 CET",
        ),
        (f"time,kW\n{A},1\n{B},2\n{C},2\n2024-01-15 03:10,2", "line 5: comes 70 minutes after line 4"),
        ("month,kWh\n2024-01-01,5\n2024-02-01,4\n2024-03-01,3", "differ in length"),
        (f"time,kW\n{A},1\n2024-02-30 01:00,2", "line 3: .* is no date of the calendar"),
        (f"time,kW\n{A},1\n2024-01-15 25:00,2", "line 3: .* no valid time of day"),
        (f"time,kW\n2024-01-1x 00:00,1\n{B},2\n{C},2", "line 2: .* is not a date"),
        (f"time,kW\n{A},1\n{B},2\n2024-01-1x 02:00,2", "line 4: .* is not a date"),
        (f"time,kW\n{A},1\n{B},2\n2024-01-1", "line 4"),
        (f"time,kW\n{A},1\n{B},#DIV/0!\n{C},2", "line 3: '#DIV/0!' is not a number"),
        (f"time,kW\n{A},1\n{B},1e999", "line 3: .*too large"),
        (f"time,MW\n{A},1\n{B},1e308", "line 3: .*too large"),
        (f"time;kW\n{A};1,5\n{B};2.5\n{C};3,5", 'line 3: .*decimal mark ","'),
        (f"time,kW\n{A},1,5\n{B},2,5", "line 2: has more fields than the header"),
        (f'time,kW\n{A},1\n{B},"2\n{C},3', "line 3: a quote is never closed"),
        (f"meter,id,{A},{B},{C}\nAnna,7,1,2,3\nBo,8,4,5,6", "turn the table"),
        (f"time;kW\n{A};1;5\n{B};2;5", "more fields than the header's 2; name every column, in one row"),
        ("100,NEM12\n200,N,E1,,E1,,,kWh,30\n300,20240115,1,2,A", "line 3: the NEM12 day has 2 values"),
        ("time,kW\n", "no rows of numbers"),
        ("", "is empty"),
        (b"%PDF-1.7", "is a PDF"),
        ("<html><body>Please log in</body></html>", "is a web page"),
        ('{"values": [1, 2]}', "is JSON"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(InputError, match=rf"^m\.csv.*{message}"):
        read(text, timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"colum": "a"}, "did you mean 'column'?"),
        ({"column": "laod"}, "did you mean 'load'?"),
        ({"timezone": "Europe/Berlim"}, "did you mean 'Europe/Berlin'?"),
        ({"encoding": "klingon"}, "the encoding 'klingon' is unknown"),
        ({"unit": "hp"}, "the unit 'hp' is unknown"),
        ({"sheet": "a"}, "is no workbook"),
    ],
)
def test_bad_keys(read, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(f"time,load [kW]\n{A},1\n{B},2", **keys)


def test_a_missing_file_names_its_neighbour(write):
    write("meter.csv", "")
    with pytest.raises(InputError, match=r"no such file; did you mean 'meter.csv'"):
        read_series("metre.csv")


@pytest.mark.parametrize(
    ("limit", "what"), [("ROWS", "rows"), ("COLUMNS", "columns"), ("CELLS", "cells"), ("STEPS", "steps")]
)
def test_sizes_past_a_limit(read, monkeypatch, limit, what):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=f"{what}, and the limit is 1$"):
        read(f"time,kW\n{A},1\n{B},2")


def test_lines_are_counted_across_batches_and_quoted_breaks(read, monkeypatch):
    monkeypatch.setattr(delimited, "_BATCH_CELLS", 3)
    text = f'time,"load\n[kW]"\n{A},1\n{B},2\n{C},3\n'
    assert read(text).values.name == "load [kW]"
    with pytest.raises(InputError, match="line 6: 'x' is not a number"):
        read(f"{text}{D},x")


def test_a_huge_file_is_refused_unread(write):
    with write("m.csv", "").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="bytes, and the limit is"):
        read_series("m.csv")


def test_a_mistyped_year_does_not_fill_the_memory(read):
    with pytest.raises(InputError, match="line 5: stretches the series"):
        read(f"time,kW\n{A}:00,1\n{A}:01,1\n{A}:02,1\n2124-01-15 00:00:03,1", fill="zero")
