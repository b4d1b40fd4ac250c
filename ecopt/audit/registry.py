"""Audits by the name under which a block records its inputs, so that a stored result finds them again."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import xarray as xr

from ecopt.audit.check import Check, Finding, equal, summarised
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import further_labels, in_words, periods, records
from ecopt.errors import ModelError
from ecopt.user_code import import_all

Audit = Callable[[Schedule, xr.Dataset], Iterator[Finding]]
Simulation = Callable[[Schedule, xr.Dataset], Mapping[str, xr.Variable]]

# By the recorded name, and then by the function's, so that one defined again in a notebook replaces itself.
_AUDITS: dict[str, dict[str, tuple[Audit, bool]]] = {}
_SIMULATIONS: dict[str, Simulation] = {}


def audit_of(*names: str, whole: bool = False) -> Callable[[Audit], Audit]:
    """Run a function on every result whose model has recorded inputs under one of these names.

    It yields findings, and runs beside any other audit of the same name. It sees one typical period at a
    time, and one label of a further dimension, unless it asks for the `whole`.
    """
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError('audit_of: takes the name that the block records, as in @audit_of("my_block")')

    def register(function: Audit) -> Audit:
        for name in names:
            _AUDITS.setdefault(name, {})[f"{function.__module__}.{function.__qualname__}"] = (function, whole)
        return function

    return register


def simulation_of(name: str) -> Callable[[Simulation], Simulation]:
    """Add arrays, such as a power flow, to the data of every result whose model has recorded this name."""

    def register(function: Simulation) -> Simulation:
        _SIMULATIONS[name] = function
        return function

    return register


def simulated(schedule: Schedule) -> dict[str, xr.Variable]:
    import_all("ecopt.audit")
    made = (
        _SIMULATIONS[name](view, each) for name, _, view, each in records(schedule) if name in _SIMULATIONS
    )
    return {name: array for arrays in made for name, array in arrays.items()}


def audit(schedule: Schedule) -> dict[str, Check]:
    return summarised(findings_of(schedule), schedule.timezone)


def findings_of(schedule: Schedule) -> list[Finding]:
    import_all("ecopt.audit")
    parts = [(True, "", schedule)]
    for at, whole in further_labels(schedule):
        parts += [(False, in_words(at), period) for _, period in periods(whole)]
    findings = [
        replace(finding, subject=finding.subject + (f" of '{call}'" if call else "") + where)
        for is_whole, where, part in parts
        for name, call, view, inputs in records(part)
        for function, wants_whole in _AUDITS.get(name, {}).values()
        if wants_whole == is_whole
        for finding in _findings(function, view, inputs)
    ]
    if schedule.minimised_cost is not None and schedule.money:
        paid = sum(map(schedule.paid, schedule.money))
        findings.append(equal("cost", "the objective", schedule.minimised_cost, paid))
    return findings


def is_audited(name: str) -> bool:
    import_all("ecopt.audit")
    return name in _AUDITS


def _findings(function: Audit, schedule: Schedule, inputs: xr.Dataset) -> list[Finding]:
    """Run an audit, and refuse one that forgets to yield, as it would pass."""
    found = function(schedule, inputs)
    findings = list(found) if isinstance(found, Iterable) else [found]
    if not all(isinstance(each, Finding) for each in findings):
        raise ModelError(f"the audit '{function.__name__}' must yield what equal, at_most or within return")
    return findings
