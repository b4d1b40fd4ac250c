"""A flat offer, in words."""

from ecopt import Study, Verdict
from ecopt.report.words import amount, duration
from ecopt.rules.offer_case import Request

_NOTHING_KW = 1e-6


def with_verdict(study: Study, request: Request) -> Study:
    if "offer_kw" not in study.kpis or study.case is None:
        return study
    kw, time = study.kpis["offer_kw"], study.case.time
    when = f"for {duration(time.hours)} from {time.local[0]:%Y-%m-%d %H:%M}"
    way = f"{request.direction}ward flexibility"
    text = f"The homes can promise no constant {way} {when}."
    if kw > _NOTHING_KW:
        heuristic = amount(study.kpis["heuristic_kw"], "kW")
        text = f"The homes can promise {amount(kw, 'kW')} of {way} {when}. The heuristic finds {heuristic}."
    margins = f"{request.pv_margin:.0%} on PV, {request.load_margin:.0%} on load, {request.dropouts} dropouts"
    assumptions = {
        "Baseline": "each home's battery serves its own use until the offer begins",
        "Margins": margins.replace("%", " %"),
        "Controller": "knows every home's load and PV during the offer",
        "Wear": "not counted",
    }
    return study.extended(
        verdict=Verdict(
            text,
            "good" if kw > _NOTHING_KW else "bad",
            figure="offer_kw",
            better="higher",
            assumptions=assumptions,
        )
    )
