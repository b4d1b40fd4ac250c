"""Mutation testing: which faults in a formulation would the laws and the audits let through?"""

import random
from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ecopt.arrays import Floats
from ecopt.audit.registry import audit
from ecopt.errors import InputError, ModelError, suggest
from ecopt.options import current_settings
from ecopt.testing.equivalence import escapes, is_dominated
from ecopt.testing.examples import Cases
from ecopt.testing.laws import Coverage, Law, applied, law_error, laws_but, require, trials_of
from ecopt.testing.mutants import (
    BoundMutant,
    Fault,
    LedgerMutant,
    bound_mutants,
    ledger_mutants,
    mutants_of,
    right_hand_side_mutants,
)
from ecopt.testing.trial import Bench, Broken, Formulation, Trial, failures

KINDS = ("rows", "right-hand sides", "bounds", "costs", "power")
_ON_THE_OPTIMUM = ("big_m", "energy_balance", "money_balance", "audits")


@dataclass(frozen=True, repr=False)
class Mutation:
    """Mutants by name, such as "flip charge in energy_balance"."""

    caught: dict[str, str] = field(default_factory=dict)  # with the first law that each one breaks
    equivalent: list[str] = field(default_factory=list)  # proven to allow the same schedules in every case
    survived: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether no mutant survived."""
        return not self.survived

    def __repr__(self) -> str:
        counts = {"caught": self.caught, "equivalent": self.equivalent, "survived": self.survived}
        head = ", ".join(f"{len(names)} {word}" for word, names in counts.items())
        lines = [f"{word}: {name}" for word in ("equivalent", "survived") for name in counts[word]]
        return "\n".join([f"{sum(map(len, counts.values()))} mutants: {head}", *lines])


def mutate(
    formulation: Formulation,
    cases: Cases = None,
    *,
    only: Collection[str] = (),
    kinds: Collection[str] = KINDS,
    sample: int | None = None,
    skip: Collection[str] = (),
    uses: Collection[str] = (),
    examples: int = 5,
    seed: int = 0,
) -> Mutation:
    """Plant each fault in turn, and see whether a law or an audit catches it. See docs/testing.md.

    `cases`, `skip`, `uses` and `examples` are as in `check_laws`.

    Parameters
    ----------
    only
        The blocks, constraints, variables or ledger entries to mutate. By default, all.
    kinds
        Which of "rows", "right-hand sides", "bounds", "costs" and "power" to mutate.
    sample
        Try only this many mutants, picked by `seed`.
    """
    laws, bench = laws_but(skip), Bench(formulation)
    originals = trials_of(bench, cases, examples, seed)
    mutants = _mutants(originals, *([each] if isinstance(each, str) else each for each in (only, kinds)))
    if sample is not None:
        if sample < 1:
            raise InputError(f"sample: {sample!r} is not a positive number")
        picked = set(random.Random(seed).sample(range(len(mutants)), min(sample, len(mutants))))
        mutants = [mutant for number, mutant in enumerate(mutants) if number in picked]
    judge, found = _Judge(bench, laws, originals, Coverage(cases, laws, uses)), Mutation()
    for number, mutant in enumerate(mutants, 1):
        current_settings().progress(f"mutant {number} of {len(mutants)}: {mutant}")
        match judge.verdict_on(mutant):
            case "equivalent":
                found.equivalent.append(str(mutant))
            case None:
                found.survived.append(str(mutant))
            case law:
                found.caught[str(mutant)] = law
    return found


class _Judge:
    """A catch counts only where the original keeps the same law on the same case."""

    def __init__(
        self, bench: Bench, laws: dict[str, Law], originals: list[Trial], coverage: Coverage
    ) -> None:
        self._bench, self._laws, self._originals, self._coverage = bench, laws, originals, coverage
        self._kept: set[tuple[str, Trial]] = set()
        require(coverage, bench, originals)

    def verdict_on(self, mutant: Fault) -> str | None:
        """The first law that it breaks, or "equivalent"."""
        trials, pairs = [], []
        quick = [name for name in self._laws if name in _ON_THE_OPTIMUM]
        try:
            for original in self._originals:  # these laws share one solve, so they go case by case
                trials.append(mutated := Trial(self._bench, original.tables, mutant))
                if mutated.program is not original.program:
                    pairs.append((original, mutated))
                    if law := self._first_broken(quick, pairs[-1:]):
                        return law
            if gap := self._coverage.gap(trials):
                return gap[0]
            # With followers, the same schedules are not enough: it matters whose row forbids one.
            looser = isinstance(mutant, LedgerMutant) or any(each.has_levels for each in trials)
            for original, mutated in () if looser else pairs:
                for values in _escapes(mutated, original, mutant):
                    looser = True
                    if values is not None and self._fails_an_audit(original, mutated, values):
                        return "any_schedule"
            if not (looser or any(True for pair in pairs for _ in _escapes(*pair, mutant))):
                return "equivalent"
            if looser and all(_is_harmless(*pair, mutant) for pair in pairs):
                return "equivalent"
            needless = quick if looser else [*quick, "any_schedule"]
            return self._first_broken([name for name in self._laws if name not in needless], pairs)
        except ModelError:  # ecopt refuses the model, as it does coupled followers or a concave row
            if all(each.solved for each, _ in pairs):
                return "solves"
            raise

    def _fails_an_audit(self, original: Trial, mutated: Trial, values: Floats) -> bool:
        if "any_schedule" not in self._laws or not failures(audit(mutated.schedule_at(values))):
            return False
        self._require_kept("any_schedule", original)
        return True

    def _first_broken(self, names: list[str], pairs: list[tuple[Trial, Trial]]) -> str | None:
        for name, (original, mutated) in product(names, pairs):
            try:
                applied(self._laws[name], mutated)
            except Broken:
                self._require_kept(name, original, mutated.fault)
                return name
        return None

    def _require_kept(self, name: str, original: Trial, fault: Fault | None = None) -> None:
        if name == "no_needless_rows":  # on the mutant's family alone, as the whole law is dear
            original = copy(original)
            original.fault = fault
        if (name, original) not in self._kept:
            try:
                applied(self._laws[name], original)
            except Broken as broken:
                raise law_error(name, self._bench, original.tables, str(broken), shrink=True) from None
            self._kept.add((name, original))


def _is_harmless(original: Trial, mutated: Trial, mutant: Fault) -> bool:
    """Of a looser bound on a variable that draws no power."""
    m, program = original.model, original.program
    if not isinstance(mutant, BoundMutant) or m is None or program is None or mutated.program is None:
        return False
    own = program.columns[mutant.variable].positions
    powers = (power for entry in m.power.entries.values() for power in (entry.active, entry.reactive))
    if any(
        each is not None and each.terms is not None and np.isin(own, each.columns).any() for each in powers
    ):
        return False
    return not original.has_levels and is_dominated(mutated.program, program, mutant)


def _escapes(trial: Trial, other: Trial, mutant: Fault) -> Iterator[Floats | None]:
    assert not isinstance(mutant, LedgerMutant)
    return escapes(trial.built[1], other.built[1], mutant)


def _mutants(originals: list[Trial], only: Collection[str], kinds: Collection[str]) -> list[Fault]:
    if unknown := [kind for kind in kinds if kind not in KINDS]:
        raise InputError(f"kinds: '{unknown[0]}' is no kind of mutant; {suggest(unknown[0], KINDS)}")
    found: dict[Fault, tuple[str, set[str]]] = {}
    for each in originals:
        if each.program is None or not (each.is_one_program or each.has_levels):
            raise InputError(
                "only a formulation that returns a Model can be mutated, with no window_hours and no ac-safe"
            )
        found |= {mutant: (kind, {name, block}) for kind, mutant, name, block in _candidates(each)}
    known = sorted({name for _, names in found.values() for name in names} - {""})
    for name in set(only) - set(known):
        raise InputError(
            f"only: no block or constraint '{name}' is in these cases, nor such a variable or entry; "
            f"{suggest(name, known)}"
        )
    if not found:
        raise InputError("the formulation has nothing to mutate")
    return [
        each for each, (kind, names) in found.items() if kind in kinds and (not only or names & set(only))
    ]


def _candidates(trial: Trial) -> Iterator[tuple[str, Fault, str, str]]:
    """Each mutant after its kind, and with the name and the block of what it changes."""
    m, program = trial.built
    for kind, mutants in (("rows", mutants_of), ("right-hand sides", right_hand_side_mutants)):
        for each in mutants(program):
            yield kind, each, each.constraint, program.rows[each.constraint].traits.block
    for name, family in program.columns.items():
        for bound in () if name in m.stated.parameters.handles else bound_mutants(program, name):
            yield "bounds", bound, name, family.traits.block
    for entry in ledger_mutants(m):
        yield "costs" if entry.part == "cost" else "power", entry, entry.entry, trial.block_of(entry.entry)
