"""The command `ecopt run`."""

import sys
from functools import partial
from pathlib import Path

from ecopt.commands.arguments import (
    Details,
    Json,
    Overrides,
    Paths,
    Plain,
    Seconds,
    Solver,
    Source,
    checked_paths,
    given,
)
from ecopt.commands.outcome import BAD_INPUT, UNPROVEN, finish, save_each, standard_output_kept_clear


def run(
    scenario: Source,
    /,
    *,
    overrides: Overrides = (),
    plain: Plain = False,
    json: Json = False,
    details: Details = False,
    out: Paths = (),
    report: Path | None = None,
    member_series: bool = False,
    setpoints: Path | None = None,
    solver: Solver = None,
    gap: float | None = None,
    time_limit: Seconds = None,
    write: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    solver_log: bool = False,
) -> int:
    """Solve a scenario, check the answer and print it.

    Exits with 0 if solved and checked, 2 on bad input, 3 if infeasible, and 4 on a failed check, with no
    proven optimum, or if the setpoints are not fit to send. Ctrl-C stops the solver and keeps the best
    schedule found; a second one keeps nothing.

    Parameters
    ----------
    out
        Store the result as .nc, or export its tables as .xlsx or .csv. May be repeated.
    report
        Write the report, one .html page that needs no network.
    member_series
        Let the report hold members' own load and meter series. Such a page is not to be passed on.
    setpoints
        Write each device's signed power, and nothing else, to this .csv file.
    gap
        Stop at this relative gap, such as 0.001.
    write
        Also write the model to this .lp or .mps file.
    workers
        Cost groups of members, or solve independent windows, in this many processes.
    scheduler
        The same on a running Dask cluster, such as tcp://host:8786.
    solver_log
        Print the solver's own log to standard error.
    """
    from ecopt.files.export.setpoints import checked_target, objections
    from ecopt.files.writing import protected
    from ecopt.report.progress import progress_line
    from ecopt.solve.interrupts import stop_on_interrupt
    from ecopt.studies import runner

    paths = checked_paths(out, report)
    to_devices = [checked_target(setpoints, paths)] if setpoints else []
    settings = given(plain=plain or None, solver=solver, gap=gap, time_limit=time_limit, write=write)
    settings |= given(workers=workers, scheduler=scheduler)
    settings |= given(solver_log=partial(print, file=sys.stderr) if solver_log else None)
    with (
        protected(outputs=[*paths, *to_devices, *([write] if write else [])]),
        standard_output_kept_clear(),
        progress_line() as progress,
        stop_on_interrupt() as stop,
    ):
        result = runner.run(scenario, overrides, progress=progress, stop=stop, **settings)
        if stop() and not result.ok:
            result = result.extended(warnings=["stopped by Ctrl-C, which counts as the time limit"])
        saved = save_each(partial(result.save, member_series=member_series), paths, progress)
        refused = objections(result) if to_devices else []
        if refused:
            result = result.extended(warnings=[f"{setpoints} was not written, as {each}" for each in refused])
        else:
            saved &= save_each(result.save_setpoints, to_devices, progress)
    code = finish(result, json, details) or (UNPROVEN if refused else 0)
    return code if saved else BAD_INPUT
