import re

import pytest

from ecopt import InputError
from ecopt.files import load_scenario

BERLIN = '[time]\ntimezone = "Europe/Berlin"\n'
TWO_HOURS = '[time]\nstart = "2024-01-15"\nstep_minutes = 60\nsteps = 2\n'


def rows(header, *values, day="2024-01-15", minutes=60):
    clocks = (divmod(n * minutes, 60) for n in range(len(values)))
    return "\n".join(
        [f"time,{header}", *(f"{day} {h}:{m:02},{v}" for (h, m), v in zip(clocks, values, strict=True))]
    )


def by_member(array):
    return dict(zip(array.member.values, array.values.tolist(), strict=True))


def test_members_from_a_folder_of_unlike_files(write, load):
    write("meters/Anna.csv", rows("kWh", 1, 2))
    write("meters/Müller.txt", rows("Wh", 100, 200, 300, 400, minutes=30).replace(",", ";"))
    write("meters/Zoe.csv", "time,W\n2024-01-14T23:00Z,500\n2024-01-15T00:00Z,600")
    write("meters/.DS_Store", b"\0")
    case = load(BERLIN + '[members]\nload_kw.folder = "meters"\npv_kw = 1\n[members.Zoe]\npv_kw = 3')
    assert by_member(case.members.load_kw.round(9)) == {
        "Anna": [1, 2],
        "Müller": [0.3, 0.7],
        "Zoe": [0.5, 0.6],
    }
    assert by_member(case.members.pv_kw[:, 0]) == {"Anna": 1, "Müller": 1, "Zoe": 3}
    assert case.warnings == ()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (rows("a [kW],b [kW]", "1,3", "2,4"), 'columns = "*"'),
        (rows("a_kw,b_kw,c_kw", "1,3,0", "2,4,0"), 'columns = ["a", "b"]'),
        (rows("meter,kW", "a,1", "a,2") + "\n" + rows("meter,kW", "b,3", "b,4"), 'columns = "*"'),
        (
            rows("m,in,out", "a,1,0", "a,2,0") + "\n" + rows("m,in,out", "b,3,0", "b,4,0"),
            'columns = "*", column = "in"',
        ),
    ],
)
def test_members_from_one_table(write, load, text, keys):
    write("m.csv", text)
    case = load(BERLIN + f'[members]\nload_kw = {{ file = "m.csv", {keys} }}')
    assert by_member(case.members.load_kw) == {"a": [1, 2], "b": [3, 4]}


def test_a_table_of_keys(write, load):
    write("in/pv.csv", rows("kW", 0.5, 1))
    write(
        "in/members.csv",
        "Our street\n\nName;Load [kW];pv_kw;pv_kw.scale;Curtail;Power factor;Remarks\n"
        "=1+1;1,5;pv.csv;4;no;95%;new\n<b>;2 kW;;;;;\nTotal;3,5",
    )
    case = load(BERLIN + "[members]\ntable = 'in\\members.csv'")
    assert by_member(case.members.pv_kw) == {"=1+1": [2, 4], "<b>": [0, 0]}
    assert case.members.load_kw.values[:, 0].tolist() == [1.5, 2]
    assert (case.members.curtail.values.tolist(), case.members.power_factor.values.tolist()) == (
        [False, True],
        [0.95, 1],
    )
    assert "the column 'Remarks' is no key" in "".join(case.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,load_kw\na,500 W", "'load_kw' has values in W"),
        ("name,load_kw\n,[W]\na,500", "'load_kw' has values in W"),
        ("name,load_kw\na,#N/A", "line 2: '#N/A' is not a number"),
        ("name,load_kw\na,about 3", "line 2: 'about 3' is not a number"),
        ("name,load_kwh\na,1", "did you mean 'load_kw'"),
        ("name,load_kw\na,1\na,2", "line 3: the name 'a' is empty or used twice"),
        ("name,load_kw\na,1,5", "line 2: has more fields"),
    ],
)
def test_faults_in_a_table_of_keys(write, load, text, message):
    write("m.csv", text)
    with pytest.raises(InputError, match=re.escape(message)):
        load(TWO_HOURS + '[members]\ntable = "m.csv"')


def test_a_net_meter_gives_load_and_pv(write, load):
    write("m.csv", rows("kW", 2, -3))
    with pytest.raises(InputError, match=r"negative value .*m.csv, line 3.*clip_negative"):
        load(BERLIN + '[members.a]\nload_kw.file = "m.csv"')
    series = '{ file = "m.csv", clip_negative = true'
    members = load(BERLIN + f"[members.a]\nload_kw = {series} }}\npv_kw = {series}, scale = -1 }}").members
    assert (members.load_kw.values.tolist(), members.pv_kw.values.tolist()) == ([[2, 0]], [[0, 3]])


def test_two_series_of_one_file_each_have_their_own_decimal_mark(write, load):
    write("m.csv", "1,5\n2,5")
    series = 'load_kw = { file = "m.csv", column = 2 }\npv_kw = { file = "m.csv", decimal = "," }'
    members = load(f"{TWO_HOURS}[members.a]\n{series}").members
    assert (members.load_kw.values.tolist(), members.pv_kw.values.tolist()) == ([[5, 5]], [[1.5, 2.5]])


def test_the_meters_set_the_horizon_and_a_cut_is_reported(write, load):
    write("pv.csv", rows("kW", 1, 2, 3, 4))
    write("meters/a.csv", rows("kW", 1, 2))
    write("meters/b.csv", rows("kW", 1, 2, 3))
    text = BERLIN + '[members]\npv_kw.file = "pv.csv"\nload_kw.folder = "meters"'
    assert len(load(text).time) == 2
    assert "though meters/b.csv holds more" in load(text).warnings[0]
    assert load(text, "time.steps=2").warnings == ()
    with pytest.raises(InputError, match=r"members.a.load_kw: has no value .*meters/a.csv, which runs from"):
        load(text, "time.steps=3")
    assert load(text, "time.steps=3", "members.load_kw.fill=zero").filled == {"members.a.load_kw": 1}


def test_prices_in_another_currency(write, load):
    write("p.csv", rows("DKK/MWh", 1000, 2000))
    text = BERLIN + '[tariff]\nspot.file = "p.csv"'
    with pytest.raises(InputError, match="give exchange_rate, in EUR for one DKK"):
        load(text)
    for change in ("exchange_rate=0.125", "exchange_rate.DKK=0.125", "tariff.spot.exchange_rate=0.125"):
        assert load(text, change).tariff.sell.values.tolist() == [0.125, 0.25]
    assert load(text, "currency=DKK").tariff.sell.values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "key", "message"),
    [
        (rows("load", 1, 2, minutes=15), "members.a.load_kw", 'give unit = "kW", or "kWh"'),
        (rows("price", 80, 90), "tariff.spot", 'give unit = "EUR/MWh" or "EUR/kWh"'),
        (rows("EUR/MWh", 80, 90), "members.a.load_kw", "is a price"),
        (rows("kW", 80, 90), "tariff.spot", "where a price"),
    ],
)
def test_unclear_or_unfit_units(write, load, text, key, message):
    write("m.csv", text)
    with pytest.raises(InputError, match=f"^s.toml: {key}: .*{message}"):
        load(f'{key}.file = "m.csv"\n{BERLIN}')


@pytest.mark.parametrize("text", ["hour,load\n0,1.5\n1,2", "1.5\n2", "load\n1,5\n2", "kWh\n1.5\n2\n"])
def test_a_file_with_no_stamps_follows_the_time_table(write, load, text):
    write("m.csv", text)
    assert load(TWO_HOURS + '[members.a]\nload_kw.file = "m.csv"').members.load_kw.values.tolist() == [
        [1.5, 2]
    ]


def test_an_empty_line_with_no_stamps_is_a_gap(write, load):
    write("m.csv", "load\n1\n\n2")
    with pytest.raises(InputError, match=r"no value at 2024-01-15 01:00 UTC \(m.csv, line 3\)"):
        load(TWO_HOURS + '[members.a]\nload_kw.file = "m.csv"')


def test_overrides(load):
    text = TWO_HOURS + '[tariff]\nbuy = 1\nsell = 0\n[members."a b"]\nload_kw = [1, 2]'
    case = load(text, 'members."a b".load_kw.scale=2', "tariff.spot=0.5", "members.c={ load_kw = 7 }")
    assert by_member(case.members.load_kw) == {"a b": [2, 4], "c": [7, 7]}
    assert case.tariff.sell.values.tolist() == [0.5, 0.5]
    with pytest.raises(InputError, match="'ab' is not among the members; did you mean 'a b'"):
        load(text, "members.ab.load_kw=1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[tarif]", "did you mean 'tariff'?"),
        ("[tariff]\nbuy = 0,3", "write numbers with a decimal point"),
        ("currency = “EUR”", "use straight quotes"),
        ('[feeder]\nlines = "C:\\Users\\lines.csv"', "write a path with /"),
        ("[[members]]\nload_kw = 1", "members: must be a table"),
        ('[members]\nfolder = "meters"', 'write load_kw = { folder = "..." }'),
        ('[members]\nload_kw.folder = "meters"', "the folder 'meters' cannot be read"),
        ('[members]\nload_kw.folder = "."', "s.toml is no CSV or xlsx file"),
        ("[members]\nload_kw = 1", "none is named"),
        (TWO_HOURS + '[members.a]\nload_kw = "m.csv"', 'write { file = "m.csv" }'),
        ('[dataset]\nname = "cigre"\nsed = 1', "did you mean 'seed'?"),
    ],
)
def test_faults_in_a_scenario(load, text, message):
    with pytest.raises(InputError, match=rf"^s\.toml.*{re.escape(message)}"):
        load(text)


def test_an_unknown_name_suggests_an_embedded_scenario():
    with pytest.raises(InputError, match="did you mean 'voltage-support'"):
        load_scenario("voltage-suport")


def test_a_table_gives_own_meters_and_tariffs(write, load):
    write("members.csv", "name,load_kw,own_meter,tariff\na,1,true,2\nb,2,no,\n")
    tariffs = "[tariff]\nbuy = 0.3\nsell = 0\n[tariffs.2]\nbuy = 0.2\n"
    time = BERLIN + "start = 2026-01-01\nstep_minutes = 60\nsteps = 1\n"
    members = load(f"{time}{tariffs}[members]\ntable = 'members.csv'").members
    assert (members.own_meter.values.tolist(), members.tariff.values[0]) == ([True, False], "2")


def test_a_key_for_all_that_counts_nowhere_is_a_warning(load):
    text = 'time = { start = "2024-01-01", step_minutes = 60, steps = 1 }\n'
    text += "members = { curtail = true, a.curtail = false }"
    assert load(text).warnings == ("s.toml: members.curtail is not used, as each of the members has its own",)
    assert not load(text.replace("false", "false, b = {}")).warnings
