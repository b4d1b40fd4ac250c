"""Each member's part of the investment, and what the battery is then worth to it."""

from collections.abc import Mapping
from typing import Annotated, Literal

import pandas as pd
from pydantic import Field

from ecopt import Case, InputError, fair_shares, settings
from ecopt.errors import suggest

from ..dispatch import dispatch
from .runs import with_batteries
from .worth import Worth

Key = Literal["share", "saving", "shapley", "nucleolus"] | Mapping[str, Annotated[float, Field(ge=0)]]


def check_key(case: Case, key: Key) -> None:
    if isinstance(key, Mapping):
        members = case.members.indexes["member"]
        for name in key.keys() - set(members):
            raise InputError(f"options.investment_key: '{name}' is no member; {suggest(name, members)}")
        if not sum(key.values()):
            raise InputError("options.investment_key: needs a weight above 0")


def by_member(worth: Worth, key: Key) -> pd.DataFrame:
    """The batteries' annual cost is split as the investment is."""
    figures, savings = worth.figures, worth.savings
    costs = figures["yearly_saving"] * worth.annuity() - figures["net_present_value"]
    if key in ("shapley", "nucleolus"):  # the parts are what makes the net present values fair
        value = _normalised(_fair_savings(worth.case, key)) * figures["net_present_value"]
        part = (savings * worth.annuity()).sub(value, fill_value=0) / costs if costs else 0 * savings
    elif isinstance(key, Mapping):
        part = _normalised(pd.Series(key, dtype=float))
    else:
        part = _normalised(savings.clip(lower=0)) if key == "saving" else _by_ownership(worth.case)
    members = worth.case.members.indexes["member"]
    table = pd.DataFrame({"yearly_saving": savings, "part": part}).reindex(members).fillna(0)
    table = table[table.index.isin(savings.index) | (table.part != 0)]
    return pd.DataFrame(
        {
            "yearly_saving": table.yearly_saving,
            "investment": table.part * figures["investment"],
            "net_present_value": table.yearly_saving * worth.annuity() - table.part * costs,
        }
    )


def _by_ownership(case: Case) -> pd.Series:
    """An owner pays for its own battery, and all for the common ones by their `share`."""
    batteries = case.batteries
    owned = _normalised(batteries.capacity_kwh.to_series()).groupby(batteries.owner.values).sum()
    common = _normalised(case.members.share.to_series()) * owned.get("", 0)
    return common.add(owned.drop("", errors="ignore"), fill_value=0)


def _fair_savings(case: Case, rule: Literal["shapley", "nucleolus"]) -> pd.Series:
    """How much the batteries lower each member's fair share of the cost, with foresight."""
    with settings(window_hours=None, look_ahead_hours=0):
        before, after = (fair_shares(dispatch, each, rule) for each in (with_batteries(case, None), case))
    if not (before.ok and after.ok):
        raise InputError(f"options.investment_key: there are no {rule} shares: {before!r}, {after!r}")
    return pd.Series(before.bills) - pd.Series(after.bills)


def _normalised(weights: pd.Series) -> pd.Series:
    return weights / weights.sum() if abs(weights.sum()) > 1e-9 else weights * 0 + 1 / len(weights)
