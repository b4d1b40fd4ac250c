"""How much constant power homes with PV and batteries can promise the grid (Burgio et al., 2021)."""

from datetime import datetime

from ecopt import Case, Study
from ecopt.case import window_steps

from . import audits as audits
from .figures import offer_study
from .heuristic.homes import Direction
from .models import best_offer, least_squares, mean_capacity
from .starts import offers_by_start, with_starts
from .windows import Request, Windows


def upward_flexibility(
    case: Case,
    *,
    start: str | datetime | None = None,
    hours: float | None = None,
    direction: Direction = "up",
    dropouts: int = 0,
    pv_margin: float = 0.0,
    load_margin: float = 0.0,
    threshold_kw: float = 0.0,
    every_minutes: float | None = None,
    paper_problems: bool = False,
) -> Study:
    """The best flat offer beside the heuristic's. docs/upward-flexibility.md explains the options."""
    request = Request(start, hours, direction, dropouts, pv_margin, load_margin, threshold_kw)
    windows, steps = Windows(case, request), window_steps(case.time, start, hours)
    offers, parts = (None, {}) if every_minutes is None else offers_by_start(windows, every_minutes)
    if offers is not None and start is None:
        steps = window_steps(case.time, offers.best_kw.fillna(-1).round(6).idxmax(), hours)
    window = windows.cut(steps)
    best, plan = best_offer(window, request)
    cases = {"best": best}
    if paper_problems and best.ok:
        cases |= Study.solve_each(mean_capacity=lambda: mean_capacity(window, request))
        target = cases["mean_capacity"].objective
        cases |= Study.solve_each(rms_deviation=lambda: least_squares(window, request, target))
    cases = {name: each.extended(units={"objective": "kW"}) for name, each in cases.items()}
    study = offer_study(cases, plan, request)
    if offers is not None and best.schedule is not None:
        study = with_starts(study, offers, parts)
    ignored = "own_meter, [tariffs] and [sharing] play no part in an offer, which goes by no price"
    return study.extended(warnings=[ignored] if case.members.own_meter.any() else [])
