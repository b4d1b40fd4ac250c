"""A sweep from its first point to its last."""

import json
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import xarray as xr

from ecopt.case import Case
from ecopt.errors import InputError
from ecopt.files.scenario.reader import Scenario
from ecopt.files.scenario.toml_text import as_toml
from ecopt.options import LOCAL_SETTINGS, current_settings
from ecopt.outcome.paths import without_folders
from ecopt.parallel import as_finished
from ecopt.results.result import stated_settings
from ecopt.studies.sweeps.answer import BAD_INPUT, Answer, Request, as_printed, starts_of, unkept
from ecopt.studies.sweeps.axes import Design, Point
from ecopt.studies.sweeps.dataset import as_dataset, plain
from ecopt.studies.sweeps.scenarios import Scenarios
from ecopt.studies.sweeps.store import Store, name_of


def sweep(
    scenario: str | Path | Case,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    formulation: str | Callable[..., Any] | None = None,
    scale: Mapping[str, Iterable[float]] | None = None,
    link: Mapping[str, tuple[float, str]] | None = None,
    one_at_a_time: bool = False,
    overrides: Iterable[str] = (),
    cases: Iterable[str] = (),
    keep: Iterable[str] = (),
    store: str | Path | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Solve a scenario at every combination of some keys' values. See docs/sweeps.md.

    Parameters
    ----------
    vary
        The values to try, by dotted key. A star in a key matches any name.
    formulation
        A name or a function. By default it is the scenario's, and `dispatch` for a case.
    scale
        Factors on a number or a series, by dotted key.
    link
        For each key that follows a varied one, a factor and that key.
    one_at_a_time
        Change each key alone, instead of in a grid.
    overrides
        Changes at every point, as in `run`.
    cases
        Solve only these cases of a study.
    keep
        Variables of each schedule to keep, such as "imports".
    store
        A folder that takes each finished point, and from which the sweep resumes.
    **settings
        As in `Model.solve`.
    """
    function, changes = formulation if callable(formulation) else None, _names(overrides)
    if isinstance(formulation, str):
        changes.insert(0, f"formulation={as_toml(formulation)}")
    if function is not None and store is not None:
        raise InputError(
            'store: cannot tell when a function changes; name it as formulation="file.py:function"'
        )
    design = Design.of(vary or {}, scale or {}, link or {}, one_at_a_time)
    run = Sweep(scenario, changes, design, _names(cases), _names(keep), settings, function)
    run.solve(None if store is None else Path(store))
    return run.dataset()


class Sweep:
    """A design's points and their answers. What is finished stays here, whatever ends `solve`."""

    def __init__(
        self,
        source: str | Path | Case,
        overrides: Sequence[str],
        design: Design,
        cases: Sequence[str],
        keep: Sequence[str],
        settings: Mapping[str, Any],
        function: Callable[..., Any] | None = None,
    ) -> None:
        self._settings = current_settings().changed(**settings)
        if self._settings.write is not None:
            raise InputError("write: is for one run, as a sweep's points would overwrite each other")
        stated = {name: value for name, value in settings.items() if name not in LOCAL_SETTINGS}
        self._request = Request(secrets.token_hex(8), tuple(cases), tuple(keep), stated, function)
        self._scenarios = Scenarios(source, overrides, design)
        self._about = {
            "scenario": "" if isinstance(source, Case) else without_folders(str(source)),
            "overrides": "; ".join(map(without_folders, overrides)),
        }
        self.design, self.points, self.resumed = design, design.points(), 0
        self.stored = False  # whether every finished point is in the store
        self._changes: dict[Point, dict[str, Any]] = {}
        self._names: dict[Point, str] = {}  # points that are the same scenario share a name, and one solve
        self._answers: dict[str, Answer] = {}

    @property
    def answers(self) -> dict[Point, Answer]:
        """The finished points, in the order in which they are reported."""
        return {at: self._answers[name] for at, name in sorted(self._names.items()) if name in self._answers}

    def solve(self, folder: Path | None) -> None:
        self._settings.progress("reading the points")
        self._scenarios.check()
        store, sent = None if folder is None else Store(folder), list[str]()
        quiet = self._settings.changed(progress=self._progress)
        try:
            with closing(as_finished(self._request, self._unsolved(store, sent), quiet)) as finished:
                for number, answer in finished:
                    if self._settings.stop() and answer.summary["status"] == "time_limit":
                        raise KeyboardInterrupt
                    self._answers[sent[number]] = answer
                    if store and answer.summary["status"] != BAD_INPUT:
                        store.write(sent[number], answer)
                    self._progress()
        finally:
            starts_of.cache_clear()
            self.stored = store is not None and not store.failed
        summaries = [each.summary for each in self._answers.values()]
        if all(each["status"] == BAD_INPUT for each in summaries):
            raise InputError(summaries[0]["explanation"][0])

    def listed(self) -> list[dict[str, Any]]:
        """What `--json` prints."""
        listed = []
        for point, answer in self.answers.items():
            factors = {
                axis.name: axis.values[n] for axis, n in self.design.steps(point).items() if axis.scales
            }
            where = {"set": plain(self._changes.get(point, {}))} | ({"scale": factors} if factors else {})
            listed.append(where | as_printed(answer.summary))
        return listed

    def dataset(self) -> xr.Dataset:
        notes = json.dumps(list(map(without_folders, self.problems())))
        return as_dataset(self.design, self.answers, self._about | {"notes": notes})

    def problems(self) -> Iterator[str]:
        """Failed checks, broken limits and missing solutions first, and then each warning once."""
        warned: dict[str, list[str]] = {}
        for point, answer in self.answers.items():
            label, summary = self.design.label(point), answer.summary
            if failed := [name for name, check in summary["checks"].items() if not check["ok"]]:
                yield f"FAILED check {', '.join(failed)} at {label}"
            if broken := unkept(summary):
                yield f"broken limit at {label}: {broken[0]}"
            if causes := summary["explanation"]:
                yield f"{summary['status'].replace(BAD_INPUT, 'error')} at {label}: {causes[0]}"
            for warning in summary["warnings"]:
                warned.setdefault(warning, []).append(label)
        for warning, (first, *others) in warned.items():
            yield f"warning at {first}{f' and {len(others):,} more points' if others else ''}: {warning}"

    def _unsolved(self, store: Store | None, sent: list[str]) -> Iterator[Scenario]:
        request, seen = self._request, set()
        asked = sorted(request.cases), sorted(request.keep), request.settings, stated_settings(self._settings)
        for point in self.design.tour():
            if self._settings.stop():
                raise KeyboardInterrupt
            try:
                self._changes[point] = self._scenarios.changes(point)
                scenario = self._scenarios.load(self._changes[point])
            except InputError as error:  # values that are each right, and wrong together
                self._names[point] = str(point)
                self._answers[str(point)] = Answer.without_solution(BAD_INPUT, error)
                continue
            self._about["currency"] = scenario.case.currency
            self._names[point] = name = name_of(scenario, *asked)
            if name in seen:
                continue
            seen.add(name)
            if store and (stored := store.read(name)):
                self._answers[name], self.resumed = stored, self.resumed + 1
                self._progress()
            else:
                sent.append(name)
                yield scenario

    def _progress(self, message: str = "") -> None:
        done = sum(name in self._answers for name in self._names.values())
        self._settings.progress(f"{done:,} of {len(self.points):,} points done{message and '; '}{message}")


def _names(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)
