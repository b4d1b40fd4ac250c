"""What `ecopt sweep` writes and prints."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import xarray as xr

from ecopt.errors import InputError
from ecopt.files.writing import output_kind, write_text
from ecopt.report.console import complain
from ecopt.studies.sweeps.answer import BAD_INPUT
from ecopt.studies.sweeps.dataset import is_ok, write_csv, write_dataset
from ecopt.studies.sweeps.driver import Sweep
from ecopt.studies.sweeps.report import page, print_sweep

_MOST_NOTES = 12


def require_kinds(paths: Sequence[Path]) -> None:
    for path in paths:
        if path.suffix.lower() not in (".nc", ".csv", ".html", ".htm"):
            raise InputError(f"{path}: a sweep is saved as .nc, .csv or .html")


def save(data: xr.Dataset, path: Path) -> None:
    if (kind := output_kind(path)) == ".html":
        write_text(path, page(data))
    else:
        {".nc": write_dataset, ".csv": write_csv}[kind](data, path)


def show(sweep: Sweep, as_json: bool, details: bool, store: Path | None) -> None:
    if as_json:
        print(json.dumps(sweep.listed(), allow_nan=False))
    else:
        print_sweep(sweep.dataset(), details)
    if sweep.resumed:
        complain(f"{sweep.resumed:,} of the answers were read from {store}")
    notes = list(_problems(sweep))
    complain(*notes[:_MOST_NOTES])
    if len(notes) > _MOST_NOTES:
        complain(f"and {len(notes) - _MOST_NOTES:,} more, which --json lists")


def cut_short(sweep: Sweep, cause: BaseException, store: Path | None) -> tuple[str, str]:
    kept = f"; they are in {store}, and the same command goes on from there" if sweep.stored else ""
    reason = "interrupted" if isinstance(cause, KeyboardInterrupt) else f"error: {cause}"
    return reason, f"{len(sweep.answers):,} of {len(sweep.points):,} points are done{kept}"


def outcomes(sweep: Sweep) -> set[str]:
    """Of "ok", "infeasible", "bad_input" and "unproven", over all points and cases."""
    found = set()
    for answer in sweep.answers.values():
        for each in (answer.summary, *answer.summary.get("cases", {}).values()):
            sound = all(check["ok"] for check in each["checks"].values())
            settled = sound and each["status"] in ("infeasible", BAD_INPUT)
            found.add("ok" if is_ok(each) else each["status"] if settled else "unproven")
    return found


def _problems(sweep: Sweep) -> Iterator[str]:
    """Failed checks and missing solutions first, and then each warning once."""
    warned: dict[str, list[str]] = {}
    for number, answer in sweep.answers.items():
        label, summary = sweep.design.label(sweep.points[number]), answer.summary
        if failed := [name for name, check in summary["checks"].items() if not check["ok"]]:
            yield f"FAILED check {', '.join(failed)} at {label}"
        for sentence in summary["explanation"][:1]:
            yield f"{summary['status'].replace(BAD_INPUT, 'error')} at {label}: {sentence}"
        for warning in summary["warnings"]:
            warned.setdefault(warning, []).append(label)
    for warning, (first, *others) in warned.items():
        yield f"warning at {first}{f' and {len(others):,} more points' if others else ''}: {warning}"
