"""The commands `ecopt check` and `ecopt export`, on stored results."""

from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

from ecopt.commands.arguments import Details, Json, Stored, Texts, checked_paths
from ecopt.commands.outcome import BAD_INPUT, UNPROVEN, finish, save_each, standard_output_kept_clear
from ecopt.errors import InputError, suggest
from ecopt.report.console import complain, wrapped


def check(result: Stored, /, *, audits: Texts = (), json: Json = False, details: Details = False) -> int:
    """Audit a stored result again from its own data, the AC flow included.

    Exits as the run did, or with 4 if a check fails or the file was changed since it was stored.

    Parameters
    ----------
    audits
        A .py file or a module with the audits of your own blocks. It is run. May be repeated.
    """
    from ecopt.files.stored.netcdf import AlteredError
    from ecopt.studies import runner

    try:
        with standard_output_kept_clear():
            for source in audits:
                _load_audits(source)
            audited, kept = runner.check(result)
    except AlteredError as error:
        complain(f"FAILED check unchanged: {error}")
        return UNPROVEN
    code = finish(audited, json, details, not_repeated=kept)
    if kept and not json:
        print(*wrapped(", ".join(kept), "as stored, and not repeated: "), sep="\n")
    return code if audited.checks["unchanged"].ok else UNPROVEN


def _load_audits(source: str) -> None:
    from ecopt.files.scenario.formulation import read_code

    try:
        read_code(Path(source)).modules() if source.endswith(".py") else import_module(source)
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{source}: its audits cannot be loaded ({cause})") from None


def export(
    result: Stored, out: Path, /, *more: Path, case: str | None = None, member_series: bool = False
) -> int:
    """Write the report or the tables of a stored result, without solving again.

    Parameters
    ----------
    out
        A .html, .xlsx, .csv or .nc file.
    more
        More such files.
    case
        One case of a study, instead of the whole.
    member_series
        Let the report hold members' own load and meter series. Such a page is not to be passed on.
    """
    from ecopt.report.progress import progress_line
    from ecopt.results.result import Result

    paths, stored = checked_paths([out, *more]), Result.load(result)
    if any(path.exists() and path.samefile(result) for path in paths):
        raise InputError(f"{result}: would be overwritten by its own export")
    if (unchanged := stored.checks.get("unchanged")) is not None and not unchanged.ok:
        complain(f"error: {result}: {unchanged.where}")
        return UNPROVEN
    if case is not None:
        cases: dict[str, Result] = getattr(stored, "cases", {})
        if case not in cases:
            raise InputError(f"{result}: has no case '{case}'; {suggest(case, cases)}")
        stored = replace(cases[case], scenario={**stored.scenario, "case": case})
    with progress_line() as progress:
        saved = save_each(partial(stored.save, member_series=member_series), paths, progress)
    return 0 if saved else BAD_INPUT
