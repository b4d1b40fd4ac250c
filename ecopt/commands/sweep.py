"""The command `ecopt sweep`."""

from functools import partial
from pathlib import Path

from ecopt.commands.arguments import Overrides, Paths, Seconds, Solver, Source, Texts, checked_paths, given
from ecopt.commands.outcome import (
    BAD_INPUT,
    INFEASIBLE,
    INTERRUPTED,
    UNPROVEN,
    save_each,
    standard_output_kept_clear,
)
from ecopt.errors import EcoptError
from ecopt.report.console import complain


def sweep(
    scenario: Source,
    /,
    *,
    vary: Texts = (),
    scale: Texts = (),
    link: Texts = (),
    one_at_a_time: bool = False,
    overrides: Overrides = (),
    case: Texts = (),
    keep: Texts = (),
    json: bool = False,
    details: bool = False,
    out: Paths = (),
    report: Path | None = None,
    member_series: bool = False,
    store: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    plain: bool = False,
    solver: Solver = None,
    gap: float | None = None,
    time_limit: Seconds = None,
) -> int:
    """Solve a scenario at every combination of some keys' values.

    Exits with 0 if every point is solved and checked or infeasible, 2 on bad input, 3 if all are infeasible,
    and 4 if one fails a check or has no proven optimum.

    Parameters
    ----------
    vary
        Values to try, as dotted.key=a,b,c. A star matches any name. May be repeated.
    scale
        Factors on a number or a series, as dotted.key=0.8,1,1.2. Keys joined by commas move together.
    link
        A key that follows a varied one, as dotted.key=0.5*varied.key.
    one_at_a_time
        Change each key alone, instead of in a grid.
    case
        Solve only this case of a study. May be repeated.
    keep
        Also keep this variable of every schedule, such as imports.
    json
        Print a list with one JSON object for each point.
    details
        Print every point and each indicator that changes, and not only one screen.
    out
        Write the dataset as .nc, or its table as .csv. May be repeated.
    report
        Write the plots as one .html page that needs no network.
    member_series
        Let the report hold members' own load and meter series. Such a page is not to be passed on.
    store
        A folder that takes each point as it is finished, and resumes the sweep. By default, the first
        output's name with the ending .points.
    workers
        Solve in this many processes.
    scheduler
        Solve on a running Dask cluster, such as tcp://host:8786.
    plain
        Turn every fast path off, warm starts too.
    gap
        Stop each point at this relative gap.
    """
    from ecopt.files.writing import protected
    from ecopt.report.progress import progress_line
    from ecopt.studies.sweeps import output
    from ecopt.studies.sweeps.axes import Design, parse_axes, parse_links
    from ecopt.studies.sweeps.driver import Sweep

    design = Design.of(
        parse_axes("--vary", vary), parse_axes("--scale", scale), parse_links(link), one_at_a_time
    )
    output.require_kinds(out)
    paths = checked_paths(out, report)
    store = store or (paths[0].with_suffix(".points") if paths else None)
    settings = given(plain=plain or None, solver=solver, gap=gap, time_limit=time_limit)
    settings |= given(workers=workers, scheduler=scheduler)
    with protected(outputs=paths), standard_output_kept_clear(), progress_line() as progress:
        points = Sweep(scenario, overrides, design, case, keep, {**settings, "progress": progress})
        try:
            points.solve(store)
        except (KeyboardInterrupt, EcoptError) as error:
            if not any(each.summary["status"] != "bad_input" for each in points.answers.values()):
                raise
            code = BAD_INPUT if isinstance(error, EcoptError) else INTERRUPTED
            complain(*output.cut_short(points, error, store))
        else:
            save = partial(output.save, points.dataset(), member_series=member_series)
            code = 0 if save_each(save, paths, progress) else BAD_INPUT
    output.show(points, json, details, store)
    outcomes = output.outcomes(points)
    if code or "bad_input" in outcomes:
        return code or BAD_INPUT
    return UNPROVEN if "unproven" in outcomes else INFEASIBLE if outcomes == {"infeasible"} else 0
