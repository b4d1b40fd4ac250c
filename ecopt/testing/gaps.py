"""What the laws and audits leave untested, found by changing a schedule and seeing whether an audit notices.

ecopt's own blocks are left out, as every mutant of theirs is run in its tests.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice, product

import numpy as np

from ecopt.audit.registry import findings_of
from ecopt.audit.schedule import Schedule
from ecopt.program.program import Program
from ecopt.testing.equivalence import escapes
from ecopt.testing.mutants import BoundMutant, Fault, LedgerMutant, Mutant, candidates
from ecopt.testing.schedule_laws import any_schedule
from ecopt.testing.trial import Broken, Trial, failures

_CASES = 3  # on which a family gets its chance
_SCHEDULES = 4  # in each of them
_KINDS = ("double", "halve")  # an audit may hold a cost only from one side

_HEADINGS = {
    "devices": "devices that are in no case",
    "blocks": "blocks with no audit",
    "variables": "variables that no audit reads",
    "bounds": "bounds that no audit checks",
    "constraints": "constraints that no audit checks",
    "slack constraints": "constraints that bind in no case",
    "costs": "costs that no audit ties to a variable",
    "power": "entries of the power ledger that no audit ties to a variable",
    "models": "not examined",
}


class LawReport(dict[str, int]):
    """The number of cases that each law had a bearing on. `untested` has names by their kind, as "blocks"."""

    def __init__(self, counts: Mapping[str, int], untested: dict[str, list[str]]) -> None:
        super().__init__(counts)
        self.untested = untested

    def __repr__(self) -> str:
        idle = [name for name, count in self.items() if not count]
        lines = [f"{len(self) - len(idle)} laws hold, on up to {max(self.values(), default=0)} cases"]
        if idle:
            lines.append(f"laws with no bearing: {', '.join(idle)}")
        lines += [f"{_HEADINGS[kind]}: {', '.join(names)}" for kind, names in self.untested.items()]
        return "\n".join(lines)


def untested(trials: list[Trial], devices: list[str]) -> dict[str, list[str]]:
    """The names of what no audit covers, by kind. A kind that has none is left out."""
    built = [each for each in trials if each.has_model]
    probed = [each for each in built if each.is_one_program and each.solved and not failures(each.checks)]
    mutants, variables = _users_own(probed)
    found: dict[str, list[str]] = {kind: [] for kind in _HEADINGS} | {"devices": devices}
    found["blocks"] = list(dict.fromkeys(block for each in built for block in _unaudited_blocks(each)))
    if not probed:
        cause = "the formulation returns a Result" if not built else "no case is solved as one program"
        found["models"] = [f"variables, constraints and costs, as {cause}"]
    held: set[str] = set()  # an auxiliary variable is tested through its constraints
    for mutant, own in mutants.items():
        if isinstance(mutant, Mutant) and mutant.kind == "drop":
            if noticed := _is_noticed(own, [mutant]):
                held |= _variables_in(own[0].program, mutant.constraint)
            else:
                found["slack constraints" if noticed is None else "constraints"].append(mutant.constraint)
        elif isinstance(mutant, LedgerMutant) and mutant.kind == "double" and not _is_tied(own, mutant):
            name = f"kvar of {mutant.entry}" if mutant.part == "reactive power" else mutant.entry
            found["costs" if mutant.part == "cost" else "power"].append(name)
    for name, own in variables.items():
        if any(_is_read(each.schedule, name) for each in own[:_CASES]):
            bounds = [each for each in mutants if isinstance(each, BoundMutant) and each.variable == name]
            for side in ("lower", "upper"):
                if _is_noticed(own, [each for each in bounds if each.side == side]) is False:
                    found["bounds"].append(f"{side} bound of {name}")
        elif name not in held:
            found["variables"].append(name)
    return {kind: names for kind, names in found.items() if names}


def _unaudited_blocks(trial: Trial) -> list[str]:
    stated, program = trial.model.stated, trial.program
    stating = {each.traits.block for each in (*program.columns.values(), *program.rows.values())}
    stating |= {block for _, block in stated.declared.values()}
    known = stated.shipped | trial.audited_blocks
    return [block for block in stated.callers if block in stating - known]


def _users_own(trials: list[Trial]) -> tuple[dict[Fault, list[Trial]], dict[str, list[Trial]]]:
    """The mutants and the variables of what no block of ecopt's has stated, each with its trials."""
    mutants, variables = defaultdict(list), defaultdict(list)
    for trial in trials:
        stated = trial.model.stated
        for each in candidates(trial.model, trial.program):
            if each.block not in stated.shipped:
                mutants[each.mutant].append(trial)
        for name, family in trial.program.columns.items():
            decided = len(family.positions) and name not in stated.parameters.handles
            if decided and not family.traits.auxiliary and family.traits.block not in stated.shipped:
                variables[name].append(trial)
    return mutants, variables


def _is_tied(trials: list[Trial], entry: LedgerMutant) -> bool:
    """Whether an audit fails the best schedule, or any other, with the entry doubled or halved."""
    for trial, kind in product(trials[:_CASES], _KINDS):
        if failures((mutated := Trial(trial.bench, trial.tables, replace(entry, kind=kind))).checks):
            return True
        try:
            any_schedule(mutated)
        except Broken:
            return True
    return False


def _variables_in(program: Program, constraint: str) -> set[str]:
    used = program.matrix[program.rows[constraint].positions].indices
    return {name for name, family in program.columns.items() if np.isin(family.positions, used).any()}


def _is_noticed(trials: list[Trial], mutants: Iterable[Mutant | BoundMutant]) -> bool | None:
    """Whether an audit fails a schedule that only a mutant allows; None if there is no such schedule."""
    tried = 0
    for trial, mutant in product(trials, mutants):
        program = trial.program
        if (changed := mutant(program)) is program:
            continue
        reach = 1e3 * max(np.abs(trial.values).max(), 1)  # without its rows, a variable may run away
        changed = replace(changed, lower=changed.lower.clip(min=-reach), upper=changed.upper.clip(max=reach))
        schedules = (each for each in escapes(changed, program, mutant) if each is not None)
        verdicts = (bool(trial.failures_at(each)) for each in islice(schedules, _SCHEDULES))
        if (first := next(verdicts, None)) is None:
            continue
        if first or any(verdicts):
            return True
        if (tried := tried + 1) == _CASES:
            break
    return False if tried else None


def _is_read(schedule: Schedule, name: str) -> bool:
    """Whether any finding changes with a variable. The ledgers' copies of it stay as they are."""
    array = schedule.data[name := name if name in schedule.data.data_vars else f"{name}_value"]
    moved = array.copy(data=array.values + np.random.default_rng(0).uniform(0.3, 0.7, array.shape))
    other = replace(schedule, data=schedule.data.assign({name: moved}))
    before, after = findings_of(schedule), findings_of(other)
    return len(before) != len(after) or not all(
        first.error.equals(second.error) for first, second in zip(before, after, strict=True)
    )
