"""The problems that a formulation states for a case, found without solving them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ecopt.api import Model
from ecopt.case import Case
from ecopt.errors import InputError
from ecopt.options import LOCAL_SETTINGS, current_settings, holding, settings
from ecopt.problem.problem import Change, Problem, handler, submit
from ecopt.results.deferred import Deferred
from ecopt.results.result import Result

Formulation = Callable[[Case], Any]  # it returns a model or a result


@dataclass(frozen=True, eq=False)
class Restatement:
    """A formulation with its case and settings, to state its problem again for a changed case."""

    formulation: Formulation
    case: Case
    settings: Mapping[str, Any]

    @classmethod
    def of(cls, formulation: Formulation, case: Case) -> "Restatement":
        shared = {name: each for name, each in vars(current_settings()).items() if name not in LOCAL_SETTINGS}
        return cls(formulation, case, shared)

    def run(self, change: Change) -> Any:
        """What the formulation returns for the changed case."""
        with settings(**self.settings):
            return self.formulation(change(self.case))

    def __call__(self, change: Change) -> Problem:
        with settings(**self.settings):
            return problem_of(self.formulation, change(self.case), "shares")


def run_formulation(formulation: Formulation, case: Case) -> Any:
    """The result of a formulation, whether it returns a model or solves by itself."""
    restated, made = Restatement.of(formulation, case), formulation(case)
    # isinstance would read a deferred result, and so solve it.
    return submit(replace(made.compile(), restated=restated)) if issubclass(type(made), Model) else made


def problems_of(formulation: Formulation, case: Case) -> tuple[list[Problem], Problem | None]:
    """The problems that a formulation submits, and the one whose result it returns unread, if any.

    A problem is solved only if the formulation reads its result, as a study of several cases does.
    """
    pending: list[tuple[Problem, Result]] = []

    def defer(problem: Problem) -> Result:
        pending.append((problem, Deferred(problem.solve)))
        return pending[-1][1]

    with holding(handler, defer):
        made = run_formulation(formulation, case)
    returned = next((problem for problem, result in pending if result is made), None)
    return [problem for problem, _ in pending], returned


def problem_of(formulation: Formulation, case: Case, study: str) -> Problem:
    """The problem of a formulation that is one model, or one study of a model."""
    restated, problem = Restatement.of(formulation, case), problems_of(formulation, case)[1]
    if problem is None:
        raise InputError(
            f"{study}: needs a formulation that is one model, such as dispatch, and no study of cases"
        )
    return problem if problem.restated is not None else replace(problem, restated=restated)
