"""The model that users hold: it states a problem, solves it, and audits the answer."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd

from ecopt.equations.entries import entries_of, require_asked
from ecopt.equations.pages import document
from ecopt.equations.symbols import Symbols
from ecopt.model.core import ModelCore
from ecopt.problem.compile import Compiled, Extensions
from ecopt.problem.problem import Problem, submit
from ecopt.report.diagnosis import Diagnosis, diagnose
from ecopt.report.notebook import model_html
from ecopt.results.result import Result
from ecopt.solve.levels.single_level import big_m_table

# Is called with every model that is solved, so that a study's models can be shown.
model_observer: ContextVar["Callable[[Model], None] | None"] = ContextVar("model_observer", default=None)


class Model(ModelCore):
    """An optimisation model, to which blocks add variables, constraints and ledger entries.

    Parameters
    ----------
    case
        The data and the time axis. A model of nothing but its own variables needs none.
    **settings
        As in `solve`. `plain`, `voltage_model` and `parameters` also shape how the model is built.
    """

    _extensions: Extensions = ()
    _compiled: Compiled | None = None

    def on_result(self, extend: Callable[[Result], Result]) -> None:
        """Pass each result that has a solution through `extend`, which adds indicators or a verdict."""
        self._extensions += (extend,)

    def solve(self, **settings: Any) -> Result:
        """Solve and audit. The model is left as it is, so it can grow and be solved again.

        These are the usual settings, and docs/solving.md has all.

        Other Parameters
        ----------------
        solver : str
            "highs", or any other solver that linopy finds.
        gap : float
            The relative gap at which to stop.
        time_limit : float
            Seconds for the model, or for each window.
        window_hours : float
            Solve in rolling windows of this length.
        look_ahead_hours : float
            How much further each window sees.
        shadow_prices : bool
            Add the cost of one more kWh, and each constraint's dual, to `result.data`.
        ties : bool
            List the figures that differ among optimal schedules.
        plain : bool
            Turn every fast method off.
        """
        if (observe := model_observer.get()) is not None:
            observe(self)
        return submit(self.compile(**settings))

    def compile(self, **settings: Any) -> Problem:
        """The model's program with the way from a solution to a result, as studies transform it."""
        started, compiled = perf_counter(), Compiled.of(self, self._extensions, self._compiled)
        self._compiled = compiled if self.stated.parameters else None
        return compiled.problem(self, self.settings.changed(**settings), started)

    def write(self, path: str | Path) -> None:
        """Write the whole problem as a .lp or .mps file; a bilevel one as its single-level form."""
        self.compile().write(path)

    def big_m(self) -> pd.DataFrame:
        """The big-M of each family of the followers' complementarity pairs, and where it comes from."""
        problem = self.compile()
        return big_m_table(problem.program, problem.job())

    def math(
        self, *, latex: bool = False, symbols: Mapping[str, str] | None = None, kkt: bool = False
    ) -> str:
        """The numbered equations and their nomenclature, as Markdown or LaTeX. See docs/equations.md."""
        entries = entries_of(self, own := Symbols(symbols or {}), kkt)
        require_asked(entries, [own], kkt)
        return document({"The model": entries}, latex=latex)

    def diagnose(self) -> Diagnosis:
        """Sizes, coefficient ranges, unused variables and suspicious big-Ms."""
        return diagnose(self)

    def _repr_html_(self) -> str:
        return model_html(self)
