"""Each member's part of the investment, and what the project is then worth to it."""

from collections.abc import Mapping
from typing import Annotated, Literal

import pandas as pd
from pydantic import Field

from ecopt import Case, InputError, fair_shares, settings
from ecopt.errors import suggest

from ..dispatch import dispatch
from .worth import Asset, Worth

Key = Literal["share", "saving", "shapley", "nucleolus"] | Mapping[str, Annotated[float, Field(ge=0)]]


def check_key(case: Case, key: Key) -> None:
    if isinstance(key, Mapping):
        members = case.members.indexes["member"]
        if unknown := [name for name in key if name not in members]:
            hint = suggest(unknown[0], members)
            raise InputError(f"options.investment_key: '{unknown[0]}' is no member; {hint}")
        if not sum(key.values()):
            raise InputError("options.investment_key: needs a weight above 0")


def by_member(worth: Worth, key: Key) -> pd.DataFrame:
    """Each member's saving, investment and net present value. The upkeep is split as the investment is."""
    members, assets = worth.case.members.indexes["member"], worth.assets.values()

    def of_all(some: pd.Series) -> pd.Series:
        return some.reindex(members, fill_value=0.0)

    gains = sum(of_all(each.savings) * each.annuity for each in assets)
    if key in ("shapley", "nucleolus"):  # the parts are what makes the net present values fair
        fair, cost = of_all(_normalised(_fair_savings(worth, key))), sum(each.cost for each in assets)
        parts = dict.fromkeys(assets, (gains - fair * worth.value) / cost if cost else 0 * gains)
    else:
        parts = {each: of_all(_normalised(_weights(each, key, worth.case))) for each in assets}
    table = pd.DataFrame(
        {
            "yearly_saving": of_all(worth.savings),
            "investment": sum(part * each.investment for each, part in parts.items()),
            "net_present_value": gains - sum(part * each.cost for each, part in parts.items()),
        }
    )
    return table[members.isin(worth.savings.index) | table.any(axis=1)]


def _weights(asset: Asset, key: Key, case: Case) -> pd.Series:
    """The members' weights in an asset. By "share", an owner with a bill pays its own, and all the rest."""
    if isinstance(key, Mapping):
        return pd.Series(key, dtype=float)
    if key == "saving":
        return asset.savings.clip(lower=0)
    own = asset.owned[asset.owned.index.isin(asset.savings.index)]
    common = _normalised(case.members.share.to_series()) * (asset.owned.sum() - own.sum())
    return common.add(own, fill_value=0)


def _fair_savings(worth: Worth, rule: Literal["shapley", "nucleolus"]) -> pd.Series:
    """How much the project lowers each member's fair share of the cost, with foresight."""
    cases = [each.case for each in (worth.baseline, worth.result) if each.case is not None]
    with settings(window_hours=None, look_ahead_hours=0):
        before, after = (fair_shares(dispatch, each, rule) for each in cases)
    if not (before.ok and after.ok):
        raise InputError(f"options.investment_key: there are no {rule} shares: {before!r}, {after!r}")
    return pd.Series(before.bills) - pd.Series(after.bills)


def _normalised(weights: pd.Series) -> pd.Series:
    return weights / weights.sum() if abs(weights.sum()) > 1e-9 else weights * 0 + 1 / len(weights)
