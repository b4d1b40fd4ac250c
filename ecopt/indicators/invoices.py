"""A result's invoices, and each member's bill where members have meters of their own."""

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.check import summarised
from ecopt.audit.invoices import INVOICED, Invoices, monthly_peaks, net_by_member
from ecopt.audit.ledgers import covered
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import in_view, records, unrolled
from ecopt.case.fees import TOTAL
from ecopt.case.sharing import COMMON
from ecopt.indicators.registry import Summary, indicators_of


@indicators_of("billing")
def invoices_and_bills(schedule: Schedule, terms: xr.Dataset) -> Summary:
    """The table "invoices", and each member's bill if there are own meters."""
    invoices = Invoices.of(schedule)
    lines = invoices.lines
    index = pd.MultiIndex.from_product([lines.indexes["meter"], lines.indexes["month"]])
    table = pd.DataFrame(lines.values.reshape(len(index), -1), index, list(lines.indexes["item"]))
    table = table.loc[:, table.any()].assign(**{TOTAL: table.sum(axis=1)})
    if lines.sizes["meter"] == 1:
        return Summary(tables={"invoices": table})
    bills = member_bills(schedule, invoices)
    paid = sum(map(schedule.paid, schedule.money))
    finding = covered(schedule, "bills", "the sum of the bills", bills.bill.sum(), paid)
    return Summary(
        kpis={"shared_kwh": schedule.kwh(schedule.data.shared)} if "shared" in schedule.data else {},
        bills=bills.bill.to_dict(),
        tables={"bills": bills, "invoices": table},
        checks=summarised([finding], schedule.timezone),
    )


def member_bills(schedule: Schedule, invoices: Invoices | None = None, without: str = "") -> pd.DataFrame:
    """Each member's own costs plus its share of the common ones. A term of the ledger may be left out.

    Behind the common meter, a member's own is its net demand at that meter's prices. One with no meter and
    no share is common property, and has no bill.
    """
    schedule, record = _as_billed(schedule) if invoices is None else (unrolled(schedule), xr.Dataset())
    tables = (
        each[["share", "own_meter"]]
        for each in schedule.inputs.values()
        if {"share", "own_meter"} <= set(each)
    )
    members = pd.concat(each.to_dataframe() for each in tables).groupby("member", sort=False).first()
    index, share, own_meter = members.index, members.share.to_numpy(), members.own_meter.to_numpy()
    if invoices is None and "billing" in schedule.inputs:
        invoices = Invoices.of(schedule)
    prices = schedule.inputs["meters" if "meters" in schedule.inputs else "retail"]
    net = schedule.demand_by("owner", index) * schedule.weight * schedule.step_hours
    own = net.clip(min=0) @ prices.buy.values + net.clip(max=0) @ prices.sell.values
    shared = np.zeros(len(index))
    invoiced = sum(map(schedule.paid, INVOICED))
    if invoices is not None:
        totals = invoices.lines.sum(["month", "item"]).values
        rows = invoices.terms.indexes["meter"].get_indexer(index[own_meter])
        own[own_meter], invoiced = totals[rows], totals.sum()
        shared[own_meter] = invoices.received[rows] @ schedule.weight * schedule.step_hours
    other = paid_by(schedule, index, (*INVOICED, in_view(record, without)))
    share = share if share.any() else np.ones(len(index))
    billed = own_meter | (share > 0)
    common = invoiced + other.sum() - (own + other[:-1])[billed].sum()
    columns = {
        "import_kwh": net.clip(min=0).sum(axis=1),
        "export_kwh": (-net).clip(min=0).sum(axis=1),
        "shared_kwh": shared,
        "electricity": own,
        "other": other[:-1],
        "common_share": common * share / share.sum(),
    }
    table = pd.DataFrame(columns, index)[billed]
    return table.assign(bill=table.electricity + table.other + table.common_share)


def fees_alone(schedule: Schedule, members: pd.Index) -> Floats:
    """What each member, and last the community, would pay beside energy on a meter of its own."""
    schedule, _ = _as_billed(schedule)
    if (terms := schedule.inputs.get("billing")) is not None:
        apart = terms.isel(meter=np.zeros(len(members) + 1, int)).assign_coords(meter=[*members, COMMON])
        apart = apart.assign(per_kwh=apart.per_kwh * 0, sell=apart.sell * 0)
        apart = apart.drop_vars("peak_so_far_kw", errors="ignore")
        return Invoices(schedule, apart).lines.sum(["month", "item"]).values
    if (tariff := schedule.inputs.get("retail")) is None:
        return np.zeros(len(members) + 1)
    peaks = monthly_peaks(schedule, net_by_member(schedule, members).clip(min=0))
    return float(tariff.peak_charge_per_kw_month) * peaks.sum(axis=1)


def _as_billed(schedule: Schedule) -> tuple[Schedule, xr.Dataset]:
    """The unrolled schedule under the plain names of the tariff's call, and that call's record."""
    tariffs = ((view, record) for kind, _, view, record in records(schedule) if kind in ("billing", "retail"))
    view, record = next(tariffs, (schedule, xr.Dataset()))
    return unrolled(view), record


def paid_by(schedule: Schedule, members: pd.Index, left_out: tuple[str, ...] = ()) -> Floats:
    """What each member pays of the ledger's terms, and last what the community does."""
    paid = np.zeros(len(members) + 1)
    for name, term in schedule.money.items():
        if name not in left_out:
            amount = term.amount.sum([dim for dim in term.amount.dims if dim not in term.payer.dims])
            amount, payer = xr.broadcast(amount, term.payer)
            np.add.at(paid, members.get_indexer(payer.values.ravel()), amount.values.ravel())
    return paid
