"""What an audit finds, and how findings become checks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

TOLERANCE = 1e-6  # relative to the size of the numbers compared, and absolute below 1


@dataclass(frozen=True)
class Check:
    """An audit's outcome. `worst` is the largest error, in the unit of what was compared, at `where`."""

    ok: bool
    worst: float
    where: str = ""


@dataclass(frozen=True, eq=False)
class Finding:
    """An error in each cell, which passes if it is small beside `size`."""

    check: str
    subject: str
    error: xr.DataArray
    size: float


def equal(check: str, subject: str, found: Any, expected: Any) -> Finding:
    """A finding that two arrays are equal."""
    return Finding(check, subject, abs(xr.DataArray(found - expected)), _size(found, expected))


def at_most(check: str, subject: str, found: Any, limit: Any) -> Finding:
    """A finding that an array stays below a limit."""
    return Finding(check, subject, xr.DataArray(found - limit), _size(found))


def within(check: str, subject: str, found: Any, least: Any, most: Any) -> Finding:
    """A finding that an array stays between two limits."""
    return Finding(check, subject, xr.DataArray(np.maximum(found - most, least - found)), _size(found))


def summarised(findings: Iterable[Finding], timezone: str) -> dict[str, Check]:
    checks: dict[str, Check] = {}
    for finding in findings:
        errors = np.where(np.isnan(finding.error.values), np.inf, finding.error.values)
        worst = float(errors.max(initial=0)) + 0.0
        where = _place(finding, int(errors.argmax()), timezone) if worst else ""
        new = Check(worst <= TOLERANCE * max(finding.size, 1), worst, where)
        checks[finding.check] = worse(checks.get(finding.check, new), new)
    return checks


def _size(*values: Any) -> float:
    sizes = [np.abs(np.asarray(each)) for each in values]
    return max(float(size.max(initial=0, where=np.isfinite(size))) for size in sizes)


def _place(finding: Finding, cell: int, timezone: str) -> str:
    error, parts = finding.error, [finding.subject]
    for dim, position in zip(error.dims, np.unravel_index(cell, error.shape), strict=True):
        label = error.get_index(dim)[position]
        if isinstance(label, pd.Timestamp):
            parts.append(f"at {label.tz_localize('UTC').tz_convert(timezone):%Y-%m-%d %H:%M %Z}")
        else:
            parts.append(f"of {dim} '{label}'")
    return " ".join(parts)


def worse(*checks: Check) -> Check:
    return max(checks, key=lambda each: (not each.ok, each.worst))
