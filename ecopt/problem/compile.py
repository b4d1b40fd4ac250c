"""From a model to its problem."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter

from ecopt.errors import ModelError
from ecopt.model.assemble import at_parameters, stated_program
from ecopt.model.assemble_devices import devices_of
from ecopt.model.core import ModelCore
from ecopt.model.internals import edit_stamp
from ecopt.model.quadratic import Products
from ecopt.options import Settings
from ecopt.problem.problem import Problem
from ecopt.problem.reading import Reader
from ecopt.program.program import Program
from ecopt.results.result import Result
from ecopt.solve.outer.persistent import PersistentSolver

Extensions = tuple[Callable[[Result], Result], ...]


@dataclass(frozen=True, eq=False)
class Compiled:
    """All of a model's problem that neither its parameters' values nor the settings of a solve change."""

    stamp: Hashable
    program: Program
    priced: Products  # the products of the objective that hold a parameter
    reader: Reader
    solver: PersistentSolver

    @classmethod
    def of(cls, m: ModelCore, extensions: Extensions, earlier: "Compiled | None" = None) -> "Compiled":
        """Compile a model, or return what was compiled `earlier` if it has not been edited since."""
        if (level := m.hierarchy.open_level) is not None:
            raise ModelError(f"level '{level.name}' is still open; solve after its `with` block")
        stamp = (_stamp(m), extensions) if m.stated.parameters else None
        if earlier is not None and earlier.stamp == stamp:
            return earlier
        program, priced = stated_program(m)
        return cls(stamp, program, priced, Reader(m, extensions), PersistentSolver(program.matrix))

    def problem(self, m: ModelCore, settings: Settings, started: float) -> Problem:
        """The problem at the parameters' present values. `started` is when compiling began."""
        if settings.parameters != m.settings.parameters:
            raise ModelError("parameters decides how the model is built; set it on the model, not on solve")
        program = at_parameters(m, self.program, self.priced)
        if settings.window_hours is not None and m.case is not None and len(m.power):
            program = replace(program, structures=(*program.structures, devices_of(m, program)))
        seconds = m.build_seconds + perf_counter() - started
        read = partial(self.reader.result, program)
        problem = Problem(program, read, settings, m.case, seconds, not m.has_goal)
        if not m.stated.parameters:
            return problem
        # A simulation, such as the AC flow, adds to the data, and a user's extension may change anything.
        is_plain = not (self.reader.extensions or any(each.is_demand for each in program.structures))
        read_data = partial(self.reader.labelling.data, program) if is_plain else None
        return replace(problem, methods=(self.solver,), read_data=read_data)


def _stamp(m: ModelCore) -> Hashable:
    stated = m.stated
    counts = (stated.edits, len(stated.tie_breaks), len(stated.exclusive), len(stated.outputs), len(m.power))
    kept = map(id, (stated.goal, *stated.inputs.values(), *m.hints.values()))
    levels = [(each.form, id(each.goal), len(each.dual_bounds)) for each in m.hierarchy.levels.values()]
    return counts, tuple(kept), tuple(levels), edit_stamp(m.linopy)
