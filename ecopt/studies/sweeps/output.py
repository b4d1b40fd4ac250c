"""What `ecopt sweep` writes and prints."""

import json
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from ecopt.errors import InputError
from ecopt.files.export.spreadsheets import write_table
from ecopt.files.writing import atomic, output_kind, write_text
from ecopt.report.console import complain
from ecopt.studies.sweeps.answer import BAD_INPUT, is_ok
from ecopt.studies.sweeps.dataset import as_table, write_dataset
from ecopt.studies.sweeps.driver import Sweep
from ecopt.studies.sweeps.report import page, print_sweep

_MOST_NOTES = 12


def require_kinds(paths: Sequence[Path]) -> None:
    for path in paths:
        if path.suffix.lower() not in (".nc", ".csv", ".html", ".htm"):
            raise InputError(f"{path}: a sweep is saved as .nc, .csv or .html")


def save(data: xr.Dataset, path: Path, member_series: bool = False) -> None:
    if (kind := output_kind(path)) == ".html":
        write_text(path, page(data, member_series))
    elif kind == ".nc":
        write_dataset(data, path)
    else:
        with atomic(path) as draft:
            write_table(as_table(data), draft)


def show(sweep: Sweep, as_json: bool, details: bool, store: Path | None) -> None:
    if as_json:
        print(json.dumps(sweep.listed(), allow_nan=False))
    else:
        print_sweep(sweep.dataset(), details)
    if sweep.resumed:
        complain(f"{sweep.resumed:,} of the answers were read from {store}")
    notes = list(sweep.problems())
    complain(*notes[:_MOST_NOTES])
    if len(notes) > _MOST_NOTES:
        complain(f"and {len(notes) - _MOST_NOTES:,} more, which --json lists")


def cut_short(sweep: Sweep, cause: BaseException, store: Path | None) -> tuple[str, str]:
    kept = f"; they are in {store}, and the same command goes on from there" if sweep.stored else ""
    reason = "interrupted" if isinstance(cause, KeyboardInterrupt) else f"error: {cause}"
    return reason, f"{len(sweep.answers):,} of {len(sweep.points):,} points are done{kept}"


def outcomes(sweep: Sweep) -> set[str]:
    """Which of "ok", "infeasible", "bad_input" and "unproven" occur among the points and their cases."""
    found = set()
    for answer in sweep.answers.values():
        for each in (answer.summary, *answer.summary.get("cases", {}).values()):
            sound = all(check["ok"] for check in each["checks"].values())
            settled = sound and each["status"] in ("infeasible", BAD_INPUT)
            found.add("ok" if is_ok(each) else each["status"] if settled else "unproven")
    return found
