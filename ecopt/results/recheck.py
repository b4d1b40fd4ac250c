"""A finished result audited again from its own data."""

from dataclasses import replace
from importlib.metadata import entry_points

import numpy as np

from ecopt.audit.check import Check, equal, summarised, worse
from ecopt.audit.registry import audit, is_audited, simulated
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import records
from ecopt.results.cases import worst_checks
from ecopt.results.result import Result, Study


def rechecked(result: Result) -> tuple[Result, set[str]]:
    """The result with fresh checks, and their names. A stored check that failed stays failed."""
    _load_audits(result)
    fresh: dict[str, Check] = {}
    repeated: set[str] = set()
    cases: dict[str, Result] = {}
    if isinstance(result, Study):
        for name, case in result.cases.items():
            cases[name], own = rechecked(case)
            repeated |= own
        fresh, result = worst_checks(cases), replace(result, cases=cases)
    of_cases = [case.data for case in cases.values() if case.schedule is not None]
    if (schedule := result.schedule) is not None and not any(data is schedule.data for data in of_cases):
        own_checks = binding(_audit(schedule), schedule)
        repeated |= set(own_checks)
        fresh |= {name: worse(check, fresh.get(name, check)) for name, check in own_checks.items()}
    merged = {name: worse(check, result.checks.get(name, check)) for name, check in fresh.items()}
    unknown = [
        f"'{name}' was not audited again, as no audit of that name is loaded; name its file with --audits"
        for each in (result, *cases.values())
        for name, *_ in (() if each.schedule is None else records(each.schedule))
        if not is_audited(name)
    ]
    warnings = tuple(dict.fromkeys([*result.warnings, *unknown]))
    return replace(result, checks=result.checks | merged, warnings=warnings), repeated


def _load_audits(result: Result) -> None:
    """Import the installed formulations if an audit is missing, as each brings those of its own blocks."""
    if result.schedule is not None and not all(is_audited(name) for name, *_ in records(result.schedule)):
        for formulation in entry_points(group="ecopt.formulations"):
            formulation.load()


def binding(checks: dict[str, Check], schedule: Schedule) -> dict[str, Check]:
    """The checks that count. A back-test reports the limits that broke, and is not held to them."""
    played = schedule.data.attrs.get("played")
    return {name: each for name, each in checks.items() if not (played and name == "limits" and not each.ok)}


def _audit(stored: Schedule) -> dict[str, Check]:
    try:
        with np.errstate(all="ignore"):
            fresh = simulated(stored)
            schedule = replace(stored, data=stored.data.assign(fresh))
            # Both are NaN where the flow has no solution.
            findings = [
                equal("ac_flow", f"the stored {name}", stored.data[name].fillna(-1), found.fillna(-1))
                for name, found in fresh.items()
            ]
            return audit(schedule) | summarised(findings, schedule.timezone)
    except (ArithmeticError, LookupError, RuntimeError, ValueError) as error:
        return {"audit": Check(False, np.inf, f"data that cannot be audited ({error})")}
