"""Following a message's advice gives the right series.

A true series is written with the faults of real downloads. The user knows the file's clock and whether it
holds totals, and so can answer an "if". Otherwise any key that a message offers is taken.
"""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from ecopt import InputError
from ecopt.files import read_series

one_of = st.sampled_from
ZONES = {  # the standard offset, and the eves of the clock changes
    "Europe/Berlin": ("+01:00", "2024-03-30", "2024-10-26"),
    "America/Los_Angeles": ("-08:00", "2024-03-09", "2024-11-02"),
    "Australia/Sydney": ("+10:00", "2024-10-05", "2024-04-06"),
}
CLOCKS = ["right", "no summer time", "summer time", "spare row", "late change", "ends"]
FAULTS = ["none", "empty tail", "empty head", "empty copy", "gap", "dip", "zero", "spike", "new meter"]


def offered(message, summer, zone, facts):
    """The keys in a message, but for those under a condition that is false."""
    advice = message.rpartition("; ")[2]
    conditions = {"clock keeps summer time": summer, "clock has no summer time": not summer}
    for part in re.split(", or else |, and |, or if none does, ", advice):
        if "whose clock change repeats it" in part and not summer:
            continue
        if all(holds for words, holds in conditions.items() if words in part):
            if "give the timezone" in part:
                return [("timezone", zone)]
            key, choices = re.search(r"give (\w+) = (.*)", part).groups()
            return [(key, facts[key])] if key in facts else [(key, c) for c in re.findall('"(.*?)"', choices)]
    return []


@settings(max_examples=4 * settings().max_examples)
@given(st.data())
def test_following_advice_gives_the_right_series(tmp_path_factory, data):
    draw, path = data.draw, tmp_path_factory.getbasetemp() / "advice.csv"
    zone, clock, fault = draw(one_of(list(ZONES))), draw(one_of(CLOCKS)), draw(one_of(FAULTS))
    offset, spring, autumn = ZONES[zone]
    day = spring if clock in ("spare row", "late change") else draw(one_of([spring, autumn]))
    totals = fault in ("dip", "zero", "spike", "new meter")
    unit, per_hour = "kWh" if totals else draw(one_of(["kW", "EUR/kWh"])), draw(one_of([1, 2, 4]))
    count, summer = 60 * per_hour, clock != "no summer time"
    edges = pd.date_range(day, periods=count + 1, freq=f"{60 // per_hour}min", tz=zone if summer else offset)
    truth = np.random.default_rng(draw(st.integers(0, 99))).uniform(1, 2, count).round(2)
    cells = np.r_[12_000, 12_000 + truth.cumsum() / per_hour] if totals else truth.copy()
    stamps = edges if totals else edges[1:] if clock == "ends" else edges[:-1]
    rows = pd.DataFrame({"time": stamps.tz_localize(None), unit: cells})

    at, kept, unknown = draw(st.integers(40 * per_hour, 55 * per_hour)), slice(None), []
    if fault == "empty tail":
        rows.loc[at:, unit], kept = np.nan, slice(at)
    elif fault == "empty head":
        rows.loc[: 6 * per_hour - 1, unit], kept = np.nan, slice(6 * per_hour, None)
    elif fault == "gap":
        rows, unknown = rows.drop(at), [at]
    elif fault == "new meter":
        rows.loc[at:, unit], unknown = cells[at:] - cells[at] + 0.5, [at - 1]
    elif totals:
        rows.loc[at, unit] = {"dip": cells[at - 1] - 0.01, "zero": 0, "spike": 99_999}[fault]
        unknown = [at - 1, at]
    after = (rows.time.dt.day == edges[0].day + 1) & (rows.time.dt.hour == 3)
    early = rows[after].assign(time=rows.time - pd.Timedelta(hours=1))
    if clock in ("spare row", "late change"):
        rows = pd.concat([rows if clock == "spare row" else rows[~after], early]).sort_values("time")
    text = rows.to_csv(index=False)
    path.write_text(text + (rows.assign(**{unit: "-"}).to_csv(index=False) if fault == "empty copy" else ""))

    keys = {"timezone": offset if clock == "summer time" else zone}
    facts = {"cumulative": totals, "stamps": "end" if clock == "ends" else "start"}
    for _ in range(6):
        try:
            series = read_series(path, **keys)
            messages = [each for each in series.notes if "give" in each]
        except InputError as error:
            series, messages = None, [str(error)]
        note(messages)
        if not (choices := [key for each in messages for key in offered(each, summer, zone, facts)]):
            break
        keys.update([draw(one_of(choices))])
    else:
        raise AssertionError("the advice leads in a circle")

    assert series is not None, "no way forward"
    assert series.values.index.tolist() == edges[:-1][kept].tolist()
    found, sure = series.values.to_numpy(), ~np.isin(np.arange(count), unknown)[kept]
    assert found[sure] == pytest.approx(truth[kept][sure])
    assert series.filled_count == len(unknown)
    if unit != "kW":  # no price of 0 is invented, and no meter's level becomes use
        assert 1 - 1e-6 <= found.min() <= found.max() <= 2 + 1e-6
