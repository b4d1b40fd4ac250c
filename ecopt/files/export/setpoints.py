"""The power of each steered device, as a CSV file for its controller."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from ecopt.audit.schedule import Schedule
from ecopt.audit.views import assumed_starts, in_view
from ecopt.errors import InputError, listed
from ecopt.files.export.spreadsheets import inert
from ecopt.files.writing import require_writable, write_text
from ecopt.indicators.grid import unkept_limits
from ecopt.outcome.data import ResultData

_MEASURED_BY = {
    "energy": "initial_soc",
    "stored_heat": "initial_c for a building, or initial_kwh for a store",
    "vehicle_energy": "initial_kwh",
    "appliance_started": "waiting or running_minutes",
}


def checked_target(path: Path, others: Collection[Path] = ()) -> Path:
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: setpoints are written as .csv")
    if path.resolve() in map(Path.resolve, others):
        raise InputError(f"{path}: is named for the setpoints and for another output")
    require_writable(path)
    return path


def objections(result: ResultData) -> list[str]:
    """Why no device may be sent this result's plan. Empty if it may."""
    if result.schedule is None:
        return ["there is no schedule"]
    failed = [f"the check {name} failed" for name, check in result.checks.items() if not check.ok]
    unmeasured = [
        f"the plan assumes where {variable}{f' of {listed(names)}' if names else ''} starts; "
        f"give {_measured_by(result.schedule, variable)}"
        for variable, names in assumed_starts(result.schedule).items()
    ]
    return [*unkept_limits(result.schedule), *failed, *unmeasured]


def _measured_by(schedule: Schedule, variable: str) -> str:
    names = (in_view(each, variable) for each in schedule.inputs.values())
    known = (_MEASURED_BY[name] for name in names if name in _MEASURED_BY)
    return next(known, "m.previous its measured value")


def export_setpoints(result: ResultData, path: Path) -> None:
    table = result.setpoints
    if reasons := objections(result):
        raise InputError(f"{path}: is not written, as {reasons[0]}")
    if table.columns.empty:
        raise InputError(f"{path}: this result steers no device, so it has no setpoints")
    table.index = pd.Index([each.isoformat() for each in table.index], name="time")
    write_text(checked_target(path), table.rename(columns=inert).to_csv(lineterminator="\n"))
