"""SCIP, Gurobi, CPLEX and GLPK, each on an MPS file.

linopy's own calls cannot be stopped, fail where a time limit leaves no solution, and round GLPK's values.
Each function returns a status, the values if there are any, and a bound if the solver states one.
"""

import math
import signal
import subprocess
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from ecopt.arrays import Floats
from ecopt.errors import EcoptError, InputError

Answer = tuple[str, Floats | None, float | None]


@dataclass(frozen=True)
class Call:
    path: Path  # the MPS file, whose columns are c0, c1...
    log: Path
    options: Mapping[str, Any]
    mixed_integer: bool
    watch: Callable[[Callable[[], Any], Callable[[], Any]], Any]  # runs the first; the second interrupts it

    def set_options(self, setter: Callable[[str, Any], Any]) -> None:
        for key, value in self.options.items():
            try:
                setter(key, value)
            except Exception as error:  # each solver has kinds of its own
                raise InputError(f"solver_options: {key} = {value!r} is refused: {error}") from None


def scip(call: Call) -> Answer:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setLogfile(str(call.log))
    model.setParam("misc/catchctrlc", False)  # Python must hear it
    call.set_options(model.setParam)
    if not call.mixed_integer:
        model.resetParam("limits/absgap")  # as in the other solvers, a gap does not cut an LP short
    model.readProblem(str(call.path))
    try:  # with the GIL held, Dask would take a worker for dead
        call.watch(model.optimizeNogil, model.interruptSolve)
    except Exception:  # SCIP raises no narrower kind when its LP solver gives up
        return "failed", None, None
    finally:
        model.setLogfile(None)
    known = {"gaplimit": "optimal", "inforunbd": "unbounded", "timelimit": "time_limit"}
    status, values = known.get(model.getStatus(), model.getStatus()), None
    if model.getNSols():
        best, columns = model.getBestSol(), sorted(model.getVars(), key=lambda each: int(each.name[1:]))
        values = np.array([best[each] for each in columns])
    return status, values, model.getDualbound()


def gurobi(call: Call) -> Answer:
    import gurobipy

    try:
        with (
            gurobipy.Env(params={"LogToConsole": 0, "LogFile": str(call.log)}) as env,
            gurobipy.read(str(call.path), env) as model,
        ):
            call.set_options(lambda key, value: setattr(model.Params, key, value))
            call.watch(model.optimize, model.terminate)
            known = {2: "optimal", 3: "infeasible", 4: "unbounded", 5: "unbounded", 9: "time_limit"}
            values = np.array(model.getAttr("X")) if model.SolCount else None
            bound = getattr(model, "ObjBound", None) if call.mixed_integer else None
            return known.get(model.Status, "failed"), values, bound
    except gurobipy.GurobiError as error:
        raise EcoptError(f"gurobi: {error}") from None


def cplex(call: Call) -> Answer:
    import cplex

    def setter(key: str, value: Any) -> None:
        attrgetter(key)(model.parameters).set(value)

    try:
        with cplex.Cplex() as model, call.log.open("w", buffering=1) as log:
            for stream in ("results", "warning", "error", "log"):
                getattr(model, f"set_{stream}_stream")(log)
            call.set_options(setter)
            model.read(str(call.path))
            aborter = model.use_aborter(cplex.Aborter())
            call.watch(model.solve, aborter.abort)
            if model.solution.get_status() in (13, 113, 114) and not aborter.is_aborted():
                signal.raise_signal(signal.SIGINT)  # CPLEX has taken a Ctrl-C, which Python must hear too
            found = model.solution
            status = next((name for name, codes in _CPLEX.items() if found.get_status() in codes), "failed")
            values = bound = None
            with suppress(cplex.exceptions.CplexSolverError):  # how it says that there is none
                values = np.array(found.get_values())
            with suppress(cplex.exceptions.CplexSolverError):
                bound = found.MIP.get_best_objective() if call.mixed_integer else None
            return status, values, bound
    except cplex.exceptions.CplexError as error:
        raise EcoptError(f"cplex: {str(error).strip()}") from None


_CPLEX = {
    "optimal": (1, 101, 102),
    "infeasible": (3, 103),
    "unbounded": (2, 4, 118, 119),
    "time_limit": (11, 107, 108),
}


def glpk(call: Call) -> Answer:
    """Run glpsol. Each option is one of its flags, and True stands for a flag without a value."""
    written = call.path.with_suffix(".sol")
    command = ["glpsol", "--freemps", str(call.path), "--write", str(written)]
    for key, value in call.options.items():
        command.append(f"--{key}")
        if value is not True:
            command.append(str(math.ceil(value) if key == "tmlim" else value))
    stopped = Event()

    def stop() -> None:
        stopped.set()
        process.terminate()

    with call.log.open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        call.watch(process.wait, stop)
    if stopped.is_set() and process.returncode:  # on Windows that is 1, as for an error
        return "time_limit", None, None
    said = call.log.read_text()
    if process.returncode > 0:
        raise InputError(f"glpk: {said.strip().splitlines()[-1]}")
    if not written.exists():
        return "failed", None, None
    lines = [line.split() for line in written.read_text().splitlines()]
    summary = next(line for line in lines if line[:1] == ["s"])
    kind, state = summary[1], "".join(summary[4:-1])
    values = np.array([float(line[3 if kind == "bas" else 2]) for line in lines if line[:1] == ["j"]])
    if state in ("o", "ff") or "GAP TOLERANCE REACHED" in said:
        return "optimal", values, None
    if "TIME LIMIT EXCEEDED" in said:
        return "time_limit", values if state[0] == "f" else None, None
    if "NO DUAL FEASIBLE" in said or "UNBOUNDED" in said:
        return "unbounded", None, None
    return "infeasible" if "n" in state or "HAS NO " in said else "failed", None, None


ADAPTERS = {each.__name__: each for each in (scip, gurobi, cplex, glpk)}
