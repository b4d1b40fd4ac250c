"""Each member's bill, when members trade with each other at an internal price."""

from typing import Literal, TypeVar, get_args

import numpy as np
import pandas as pd

from ecopt.arrays import Floats
from ecopt.audit.check import equal, summarised
from ecopt.audit.invoices import net_by_member
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import further_labels
from ecopt.case.schema import labels
from ecopt.case.sharing import COMMON
from ecopt.errors import InputError, ModelError, require_known
from ecopt.indicators.invoices import fees_alone, paid_by
from ecopt.results.result import Result

InternalPrice = Literal["mid-market", "supply-demand-ratio"]

R = TypeVar("R", bound=Result)


def with_bills(result: R, price: InternalPrice = "mid-market") -> R:
    """The result with `bills`, the tables "bills" and "trades", and `data.internal_price`."""
    require_known([price], get_args(InternalPrice), "the internal price")
    if (schedule := result.schedule) is None:
        return result
    if (prices := schedule.meter_prices) is None and result.bills:
        raise InputError(
            f"the internal price '{price}' is for one meter; own meters go by sharing.internal_price"
        )
    members = _members(result)
    if prices is None:
        paid = paid_by(schedule, members)
        table = pd.DataFrame({"other": paid[:-1], "common_share": paid[-1] / len(members)}, members)
        return _billed(result, table.assign(bill=table.sum(axis=1)))
    net = net_by_member(schedule, members) * schedule.weight * schedule.step_hours
    net = net.reshape(len(net), -1)  # further dimensions count as more steps
    net[np.abs(net) < 1e-9] = 0
    demand, supply = np.maximum(net, 0), np.maximum(-net, 0)

    buy = _covering(schedule, "import", prices.buy.values.ravel(), net.sum(axis=0).clip(min=0))
    sell = _covering(schedule, "export", prices.sell.values.ravel(), net.sum(axis=0).clip(max=0))

    # Everyone trades the same part of its demand, or of its supply, and with each peer in proportion.
    traded = np.minimum(demand.sum(axis=0), supply.sum(axis=0))
    buying, selling = _share(demand, demand.sum(axis=0)), _share(supply, supply.sum(axis=0))
    inside = _price(price, buy, sell, np.minimum(_share(supply.sum(axis=0), demand.sum(axis=0), 1), 1))
    bought, sold = buying * traded, selling * traded
    with_peers, with_grid = (bought - sold) @ inside, (demand - bought) @ buy - (supply - sold) @ sell
    other = paid_by(schedule, members)
    other[-1] -= with_grid.sum()
    total = with_peers + with_grid + other
    own_fees = sum(fees_alone(each, members) for _, each in further_labels(schedule))
    table = pd.DataFrame(
        {
            "bought_from_peers_kwh": bought.sum(axis=1),
            "sold_to_peers_kwh": sold.sum(axis=1),
            "paid_to_peers": with_peers,
            "paid_for_grid": with_grid,
            "other": other,
            "common_share": total[-1] / len(members),
            "bill": total + total[-1] / len(members),
            "alone": demand @ buy - supply @ sell + other + own_fees,
        }
    )[:-1].set_axis(members)
    table["saving"] = table.alone - table.bill

    names = np.r_[members.to_numpy(), [COMMON]]
    kwh, paid = sold @ buying.T, (sold * inside) @ buying.T
    seller, buyer = np.nonzero(kwh > 1e-9)
    trades = pd.DataFrame(
        {"buyer": names[buyer], "kwh": kwh[seller, buyer], "paid": paid[seller, buyer]},
        pd.Index(names[seller], name="seller"),
    )
    about = {"units": f"{schedule.data.attrs['currency']}/kWh", "long_name": "price between members"}
    return _billed(result, table).extended(
        tables={"trades": trades.sort_values("kwh", ascending=False, kind="stable")},
        data={"internal_price": prices.buy.copy(data=inside.reshape(prices.buy.shape)).assign_attrs(about)},
    )


def _billed(result: R, table: pd.DataFrame) -> R:
    schedule = result.required_schedule
    total = sum(map(schedule.paid, schedule.money))
    checks = summarised([equal("bills", "the sum of the bills", table.bill.sum(), total)], schedule.timezone)
    return result.extended(bills=table.bill.to_dict(), tables={"bills": table}, checks=checks)


def _members(result: Result) -> pd.Index:
    """Those who own a device in the power ledger, and the case's members who pay a term."""
    schedule = result.required_schedule
    owners = [name for each in schedule.power.values() if each.attrs["billed"] for name in each.owner.values]
    payers = [name for term in schedule.money.values() for name in term.payer.values.ravel()]
    known = labels([], "member") if result.case is None else result.case.members.indexes["member"]
    named = labels(dict.fromkeys(owners if len(known) else [*owners, *payers]), "member")
    members = known[known.isin([*owners, *payers])].append(named[~named.isin([*known, ""])])
    if members.empty:
        raise ModelError("bills need members: no device has an owner, and no cost has a payer")
    return members


def _covering(schedule: Schedule, role: str, price: Floats, kwh: Floats) -> Floats:
    """The price, raised evenly by what the role's terms charge beyond it, as a tariff in tiers does."""
    own = [name for name, term in schedule.money.items() if term.attrs["role"] == role]
    common = [name for name in own if (schedule.money[name].payer == "").all()]
    beyond = sum(map(schedule.paid, common)) - kwh @ price
    return price + beyond / kwh.sum() if common and abs(beyond) > 1e-6 * abs(kwh.sum()) > 0 else price


def _price(rule: InternalPrice, buy: Floats, sell: Floats, ratio: Floats) -> Floats:
    """The internal price under a rule. `ratio` is supply over demand, up to 1."""
    if rule == "mid-market":
        return (buy + sell) / 2
    # The published curve has a pole unless both prices are above zero; a line joins the same ends.
    curved = (buy > 0) & (sell > 0)
    return np.divide(buy * sell, (buy - sell) * ratio + sell, out=buy - (buy - sell) * ratio, where=curved)


def _share(part: Floats, whole: Floats, otherwise: float = 0) -> Floats:
    return np.divide(part, whole, out=np.full(part.shape, float(otherwise)), where=whole > 0)
