"""Mutation testing: which faults in a formulation would the laws and the audits let through?"""

import random
from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, product

import numpy as np

from ecopt.errors import InputError, ModelError, suggest
from ecopt.options import current_settings
from ecopt.testing.equivalence import escapes, is_dominated
from ecopt.testing.examples import Cases
from ecopt.testing.laws import LawError, applied, coverage_error, laws_but, names_in, require, trials_of
from ecopt.testing.mutants import BoundMutant, Fault, LedgerMutant, Mutant, candidates
from ecopt.testing.trial import Bench, Broken, Formulation, Trial

Pair = tuple[Trial, Trial]  # the original, and the same case with a mutant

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
    mutants = _mutants(originals, names_in(only), names_in(kinds))
    if sample is not None:
        if sample < 1:
            raise InputError(f"sample: {sample!r} is not a positive number")
        mutants = sorted(random.Random(seed).sample(mutants, min(sample, len(mutants))), key=mutants.index)
    coverage = partial(coverage_error, cases=cases, laws=laws, uses=uses)
    if error := coverage(originals):
        raise error
    judge, found = _Judge(laws, originals, coverage), Mutation()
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


@dataclass
class _Judge:
    """Finds the law that catches a mutant. It counts only if the original keeps that law on the same case."""

    laws: list[str]
    originals: list[Trial]
    coverage: Callable[[list[Trial]], LawError | None]
    kept: set[tuple[str, Trial]] = field(default_factory=set)

    def verdict_on(self, mutant: Fault) -> str | None:
        """The first law that a mutant breaks, "equivalent", or None if it survives."""
        trials: list[Trial] = []
        pairs: list[Pair] = []
        quick = [name for name in self.laws if name in _ON_THE_OPTIMUM]
        try:
            for original in self.originals:  # these laws share one solve, so they go case by case
                trials.append(mutated := Trial(original.bench, original.tables, mutant))
                if mutated.program is not original.program:
                    pairs.append((original, mutated))
                    if law := self._first_broken(quick, pairs[-1:]):
                        return law
            if error := self.coverage(trials):
                return error.law
            others = [name for name in self.laws if name not in quick]
            # With followers, the same schedules are not enough: it matters whose row forbids one.
            if isinstance(mutant, LedgerMutant) or any(each.has_levels for each in trials):
                return self._first_broken(others, pairs)
            return self._by_schedules(mutant, others, pairs)
        except ModelError:  # ecopt refuses the model, as it does coupled followers or a concave row
            if all(each.solved for each, _ in pairs):
                return "solves"
            raise

    def _by_schedules(self, mutant: Mutant | BoundMutant, laws: list[str], pairs: list[Pair]) -> str | None:
        """The verdict from the schedules that only one of the two programs allows."""
        looser, audited = False, "any_schedule" in laws
        for original, mutated in pairs:
            for values in escapes(mutated.program, original.program, mutant):
                looser = True
                if audited and values is not None and mutated.failures_at(values):
                    self._require_kept("any_schedule", original)
                    return "any_schedule"
        if looser:
            equivalent = all(_is_harmless(*pair, mutant) for pair in pairs)
        else:
            lost = (escapes(original.program, mutated.program, mutant) for original, mutated in pairs)
            equivalent = not any(True for _ in chain.from_iterable(lost))
            laws = [name for name in laws if name != "any_schedule"]
        return "equivalent" if equivalent else self._first_broken(laws, pairs)

    def _first_broken(self, names: list[str], pairs: list[Pair]) -> str | None:
        for name, (original, mutated) in product(names, pairs):
            try:
                applied(name, mutated)
            except Broken:
                self._require_kept(name, original, mutated.fault)
                return name
        return None

    def _require_kept(self, name: str, original: Trial, fault: Fault | None = None) -> None:
        if name == "no_needless_rows":  # on the mutant's family alone, as the whole law is dear
            original = copy(original)
            original.fault = fault
        if (name, original) not in self.kept:
            require(name, original, shrink=True)
            self.kept.add((name, original))


def _is_harmless(original: Trial, mutated: Trial, mutant: Mutant | BoundMutant) -> bool:
    """Whether it only loosens a bound of a variable that draws no power, and gains nothing by that."""
    if not isinstance(mutant, BoundMutant):
        return False
    own, entries = original.program.columns[mutant.variable].positions, original.model.power.entries.values()
    powers = [power for entry in entries for power in (entry.active, entry.reactive) if power is not None]
    draws = any(np.isin(own, power.columns).any() for power in powers)
    return not draws and is_dominated(mutated.program, original.program, mutant)


def _mutants(originals: list[Trial], only: list[str], kinds: list[str]) -> list[Fault]:
    if unknown := [kind for kind in kinds if kind not in KINDS]:
        raise InputError(f"kinds: '{unknown[0]}' is no kind of mutant; {suggest(unknown[0], KINDS)}")
    if not all(each.has_model and (each.is_one_program or each.has_levels) for each in originals):
        raise InputError(
            "only a formulation that returns a Model can be mutated, with no window_hours and no ac-safe"
        )
    found = {each.mutant: each for trial in originals for each in candidates(trial.model, trial.program)}
    known = sorted({name for each in found.values() for name in (each.name, each.block)} - {""})
    if unknown := [name for name in only if name not in known]:
        raise InputError(
            f"only: no block or constraint '{unknown[0]}' is in these cases, nor such a variable or entry; "
            f"{suggest(unknown[0], known)}"
        )
    if not found:
        raise InputError("the formulation has nothing to mutate")
    named = (each for each in found.values() if not only or each.name in only or each.block in only)
    return [each.mutant for each in named if each.kind in kinds]
