"""What the laws and audits leave untested, found by changing a schedule and seeing whether an audit notices.

ecopt's own blocks are left out, as every mutant of theirs is run in its tests.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from ecopt.audit.registry import audit, findings_of
from ecopt.audit.schedule import Schedule
from ecopt.program.program import Family
from ecopt.testing.equivalence import escapes
from ecopt.testing.mutants import BoundMutant, LedgerMutant, Mutant, bound_mutants, ledger_mutants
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

    def __init__(
        self, counts: Mapping[str, int] | None = None, untested: Mapping[str, list[str]] | None = None
    ) -> None:
        super().__init__(counts or {})
        self.untested = dict(untested or {})

    def __repr__(self) -> str:
        idle = [name for name, count in self.items() if not count]
        lines = [f"{len(self) - len(idle)} laws hold, on up to {max(self.values(), default=0)} cases"]
        if idle:
            lines.append(f"laws with no bearing: {', '.join(idle)}")
        lines += [f"{_HEADINGS[kind]}: {', '.join(names)}" for kind, names in self.untested.items()]
        return "\n".join(lines)


def untested(trials: list[Trial], devices: list[str]) -> dict[str, list[str]]:
    """Only the kinds that have any."""
    built = [each for each in trials if each.model is not None]
    probed = [each for each in built if each.is_one_program and each.solved and not failures(each.checks)]
    found: dict[str, list[str]] = {kind: [] for kind in _HEADINGS} | {"devices": devices}
    found["blocks"] = list(dict.fromkeys(block for each in built for block in _unaudited_blocks(each)))
    if not probed:
        cause = "the formulation returns a Result" if not built else "no case is solved as one program"
        found["models"] = [f"variables, constraints and costs, as {cause}"]
    held: set[str] = set()  # an auxiliary variable is tested through its constraints
    for name, own in _own_families(probed, "rows").items():
        if (noticed := _is_noticed(own, [Mutant("drop", name)])) is None:
            found["slack constraints"].append(name)
        elif noticed:
            held |= _variables_in(own[0], name)
        else:
            found["constraints"].append(name)
    for name, own in _own_families(probed, "columns").items():
        if any(_is_read(each.schedule, name) for each in own[:_CASES]):
            found["bounds"] += _unchecked_bounds(own, name)
        elif name not in held:
            found["variables"].append(name)
    for mutant, own in _own_entries(probed).items():
        if not any(
            _fails_an_audit(each, replace(mutant, kind=kind)) for each in own[:_CASES] for kind in _KINDS
        ):
            name = f"kvar of {mutant.entry}" if mutant.part == "reactive power" else mutant.entry
            found["costs" if mutant.part == "cost" else "power"].append(name)
    return {kind: names for kind, names in found.items() if names}


def _unaudited_blocks(trial: Trial) -> list[str]:
    m, program = trial.built
    stated = m.stated
    stating = {each.traits.block for each in (*program.columns.values(), *program.rows.values())}
    stating |= {block for _, block in stated.declared.values()}
    known = stated.shipped | trial.audited_blocks
    return [block for block in stated.callers if block in stating - known]


def _own_families(trials: list[Trial], kind: str) -> dict[str, list[Trial]]:
    """The "rows" or "columns" that no block of ecopt's has stated, each with the trials that have it."""
    found: dict[str, list[Trial]] = {}
    for trial in trials:
        stated = trial.built[0].stated
        families: Mapping[str, Family] = getattr(trial.program, kind)
        for name, family in families.items():
            given = kind == "columns" and name in stated.parameters.handles
            if (
                len(family.positions)
                and family.traits.block not in stated.shipped
                and not given
                and not family.traits.auxiliary
            ):
                found.setdefault(name, []).append(trial)
    return found


def _own_entries(trials: list[Trial]) -> dict[LedgerMutant, list[Trial]]:
    """A mutant of each entry that no block of ecopt's has made in a ledger, with the trials that have it."""
    found: dict[LedgerMutant, list[Trial]] = {}
    for trial in trials:
        for mutant in ledger_mutants(m := trial.built[0]):
            if mutant.kind == "double" and trial.block_of(mutant.entry) not in m.stated.shipped:
                found.setdefault(mutant, []).append(trial)
    return found


def _fails_an_audit(trial: Trial, mutant: LedgerMutant) -> bool:
    """In the best schedule, or in any other."""
    if failures((mutated := Trial(trial.bench, trial.tables, mutant)).checks):
        return True
    try:
        any_schedule(mutated)
    except Broken:
        return True
    return False


def _variables_in(trial: Trial, constraint: str) -> set[str]:
    _, program = trial.built
    used = program.matrix[program.rows[constraint].positions].indices
    return {name for name, family in program.columns.items() if np.isin(family.positions, used).any()}


def _unchecked_bounds(trials: list[Trial], variable: str) -> Iterator[str]:
    for side in ("lower", "upper"):
        mutants = dict.fromkeys(
            mutant
            for each in trials
            for mutant in bound_mutants(each.built[1], variable)
            if mutant.side == side
        )
        if _is_noticed(trials, mutants) is False:
            yield f"{side} bound of {variable}"


def _is_noticed(trials: list[Trial], mutants: Iterable[Mutant | BoundMutant]) -> bool | None:
    """Whether an audit fails a schedule that only a mutant allows; None if there is no such schedule."""
    tried = 0
    for trial, mutant in ((trial, mutant) for trial in trials for mutant in mutants):
        _, program = trial.built
        if (changed := mutant(program)) is program:
            continue
        reach = 1e3 * max(np.abs(trial.values).max(), 1)  # without its rows, a variable may run away
        changed = replace(changed, lower=changed.lower.clip(min=-reach), upper=changed.upper.clip(max=reach))
        schedules = (each for each in escapes(changed, program, mutant) if each is not None)
        verdicts = (bool(failures(audit(trial.schedule_at(each)))) for each in islice(schedules, _SCHEDULES))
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
