"""The model that users hold: it states a problem, solves it, and audits the answer."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import pandas as pd

from ecopt.equations.entries import entries_of, require_asked
from ecopt.equations.pages import document
from ecopt.equations.symbols import Symbols
from ecopt.errors import ModelError
from ecopt.model.assemble import program_of
from ecopt.model.levels import LevelledModel
from ecopt.problem.parametric import Compiled
from ecopt.problem.pipeline import Pipeline
from ecopt.report.diagnosis import Diagnosis, diagnose
from ecopt.report.notebook import model_html
from ecopt.results.result import Result
from ecopt.solve.levels.single_level import big_m_table

# Is called with every model that is solved, so that a study's models can be shown.
before_solving: ContextVar["Callable[[Model], None] | None"] = ContextVar("before_solving", default=None)


class Model(LevelledModel):
    """An optimisation model of a case, or of nothing but its own variables. Keywords are settings."""

    _extensions: tuple[Callable[[Result], Result], ...] = ()
    _compiled: Compiled | None = None
    solved_by: Callable[..., Result] | None = None  # takes the model and the settings, as a back-test does

    def on_result(self, extend: Callable[[Result], Result]) -> None:
        """Pass each result that has a solution through `extend`, which adds indicators or a verdict."""
        self._extensions += (extend,)

    def solve(self, **settings: Any) -> Result:
        """Solve and audit. The model is left as it is, so it can grow and be solved again."""
        if (notify := before_solving.get()) is not None:
            notify(self)
        if self.solved_by is not None:
            result = self.solved_by(self, **settings)
        elif not self.stated.parameters:
            result = Pipeline(self, **settings).run(program_of(self))
        else:
            if self._compiled is None or not self._compiled.stands_for(self):
                self._compiled = Compiled(self)
            result = self._compiled.solve(self, **settings)
        for extend in self._extensions if self._extensions and result.schedule is not None else ():
            if not isinstance(result := extend(result), Result):
                raise ModelError("on_result: the function must return the result, as `extended` does")
        return result

    def write(self, path: str | Path) -> None:
        """Write the whole problem as a .lp or .mps file; a bilevel one as its single-level form."""
        Pipeline(self).write(program_of(self), path)

    def big_m(self) -> pd.DataFrame:
        """The big-M of each family of the followers' complementarity pairs, and where it comes from."""
        return big_m_table(self, program_of(self), Pipeline(self).job)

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
