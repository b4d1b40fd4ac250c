"""Which of a study's cases are wanted, and what they come to together."""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field

from ecopt.audit.check import Check, worse
from ecopt.outcome.data import ResultData


@dataclass(frozen=True)
class CaseChoice:
    """The cases that a sweep asks for. The others have no solution, and `Study.of` leaves them out."""

    wanted: tuple[str, ...]
    offered: list[str] = field(default_factory=list)


case_choice: ContextVar[CaseChoice | None] = ContextVar("case_choice", default=None)


def worst_checks(cases: Mapping[str, ResultData]) -> dict[str, Check]:
    """Each check from the case where it came out worst."""
    checks: dict[str, Check] = {}
    for case, result in cases.items():
        for name, check in result.checks.items():
            found = Check(check.ok, check.worst, f"{case}: {check.where}" if check.where else "")
            checks[name] = worse(checks.get(name, found), found)
    return checks


def by_case(messages: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    """Each message once, after the cases that it concerns unless it concerns all."""
    concerned: dict[str, list[str]] = {}
    for case, own in messages.items():
        for message in own:
            concerned.setdefault(message, []).append(case)
    return tuple(
        message if len(names) == len(messages) else f"{', '.join(names)}: {message}"
        for message, names in concerned.items()
    )
