"""One call that checks a formulation against every law."""

from collections.abc import Callable, Collection
from importlib.metadata import entry_points

from ecopt.case.device import declared
from ecopt.errors import EcoptError, InputError, suggest
from ecopt.testing import case_laws, schedule_laws
from ecopt.testing.examples import Cases, are_drawn, examples_of, scenario_text
from ecopt.testing.gaps import LawReport, untested
from ecopt.testing.needless_rows import no_needless_rows
from ecopt.testing.own_devices import absent_devices, with_own_devices
from ecopt.testing.shrink import smallest
from ecopt.testing.strategies import Tables
from ecopt.testing.trial import TOLERANCE, Bench, Broken, Formulation, Trial

# Those that need no other build come first.
_LAWS: dict[str, Callable[[Trial], bool]] = {
    law.__name__: law
    for law in (
        schedule_laws.big_m,
        schedule_laws.energy_balance,
        schedule_laws.money_balance,
        schedule_laws.audits,
        schedule_laws.primal_equals_dual,
        schedule_laws.solves,
        schedule_laws.any_schedule,
        no_needless_rows,
        schedule_laws.no_energy_from_nothing,
        schedule_laws.exact_feeder,
        case_laws.rolling,
        case_laws.free_energy_is_kept,
        case_laws.no_gift_of_charge,
        case_laws.fast_equals_plain,
        case_laws.renaming,
        case_laws.price_scaling,
        case_laws.half_step,
        case_laws.split_battery,
        case_laws.kept_limit,
        case_laws.tighter_limit,
    )
}
LAWS = {name: str(law.__doc__) for name, law in _LAWS.items()}
USES = "Each variable in `uses` is other than zero in the best schedule of some case."


class LawError(AssertionError):
    """A formulation breaks the law `law`. `scenario` is the text of a scenario file on which it does."""

    def __init__(self, law: str, found: str, scenario: str) -> None:
        super().__init__(law, found, scenario)
        self.law, self.found, self.scenario = law, found, scenario

    def __str__(self) -> str:
        says = USES if self.law == "uses" else LAWS[self.law]
        return f"the law '{self.law}' is broken: {self.found}.\nThe law: {says}\n\n{self.scenario}"


def check_laws(
    formulation: Formulation,
    cases: Cases = None,
    *,
    skip: Collection[str] = (),
    uses: Collection[str] = (),
    examples: int = 10,
    seed: int = 0,
    shrink: bool = True,
) -> LawReport:
    """Raise `LawError` unless a formulation keeps the `LAWS`. See docs/testing.md.

    Returns the number of cases that each law had a bearing on, and what is `untested`.

    Parameters
    ----------
    cases
        A Hypothesis strategy or a list, of Cases, their tables or scenario files. By default they are drawn.
    skip
        The laws that do not apply.
    uses
        Variables that must be other than zero in some case's optimum.
    examples
        How many cases to draw.
    shrink
        Reduce a case that breaks a law to a small one.
    """
    __tracebackhide__ = True  # for pytest
    laws, bench = laws_but(skip), Bench(formulation)
    trials = trials_of(bench, cases, examples, seed)
    tested = {name: sum(require(name, trial, shrink) for trial in trials) for name in laws}
    if error := coverage_error(trials, cases, laws, uses):
        raise error
    absent = absent_devices(bench, [each.tables for each in trials])
    return LawReport(tested, untested(trials, absent))


def names_in(given: Collection[str]) -> list[str]:
    """One name may stand for a list of it."""
    return [given] if isinstance(given, str) else list(given)


def laws_but(skip: Collection[str]) -> list[str]:
    if unknown := [name for name in names_in(skip) if name not in _LAWS]:
        raise InputError(f"skip: '{unknown[0]}' is no law; {suggest(unknown[0], _LAWS)}")
    return [name for name in _LAWS if name not in names_in(skip)]


def trials_of(bench: Bench, cases: Cases, count: int, seed: int) -> list[Trial]:
    """A trial of each case that the formulation does not refuse."""
    trials, refusals, examples = [], [], examples_of(cases, count, seed)
    for tables in with_own_devices(bench, examples, seed) if are_drawn(cases) else examples:
        try:
            trials.append(Trial(bench, tables))
        except InputError as error:
            refusals.append(error)
        except Exception as error:
            error.add_note(f"on this case:\n\n{_scenario(bench, tables)}")
            raise
    if not trials:
        raise InputError(f"the formulation refuses every case, the first with: {refusals[0]}")
    return trials


def applied(law: str, trial: Trial) -> bool:
    """Whether a law has a bearing on a trial. It has none if a device of the case declares so."""
    kinds = (kind for table, kind in declared().items() if trial.tables.get(table))
    if any(law in kind.skipped_laws for kind in kinds):
        return False
    try:
        return _LAWS[law](trial)
    except InputError:  # the changed case is one that the formulation refuses
        return False


def require(law: str, trial: Trial, shrink: bool) -> bool:
    """As `applied`, but a law that is broken raises `LawError`."""
    __tracebackhide__ = True
    try:
        return applied(law, trial)
    except Broken as broken:
        raise _law_error(law, trial, str(broken), shrink) from None
    except Exception as error:
        error.add_note(f"in the law '{law}', on this case:\n\n{_scenario(trial.bench, trial.tables)}")
        raise


def coverage_error(
    trials: list[Trial], cases: Cases, laws: list[str], uses: Collection[str]
) -> LawError | None:
    """The error if the cases together show too little: they are infeasible, or leave a variable unused."""
    infeasible = [trial for trial in trials if trial.answer.status == "infeasible"]
    if infeasible and "solves" in laws and not are_drawn(cases):
        return _law_error("solves", infeasible[0], "a listed case is infeasible")
    if len(infeasible) == len(trials):
        return _law_error("solves", infeasible[0], "every case is infeasible")
    for name in names_in(uses):
        data = [trial.schedule.data for trial in trials if trial.solved]
        if data and not any(name in each for each in data):
            raise InputError(f"uses: no case has a variable '{name}'; {suggest(name, data[0])}")
        if not any((abs(each[name]) > TOLERANCE).any() for each in data if name in each):
            return _law_error("uses", trials[0], f"'{name}' is zero in every case")
    return None


def _law_error(name: str, trial: Trial, found: str, shrink: bool = False) -> LawError:
    bench, messages = trial.bench, [found]

    def fails(smaller: Tables) -> bool:
        try:
            _LAWS[name](Trial(bench, smaller))
        except Broken as broken:
            messages.append(str(broken))
            return True
        except (EcoptError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            pass  # the formulation needs what was taken out
        return False

    tables = smallest(trial.tables, fails) if shrink else trial.tables
    return LawError(name, messages[-1], _scenario(bench, tables))


def _scenario(bench: Bench, tables: Tables) -> str:
    """The text of a scenario file, which names the formulation if the command knows it."""
    path = ":".join(str(getattr(bench.formulation, key, "")) for key in ("__module__", "__qualname__"))
    known = [each.name for each in entry_points(group="ecopt.formulations") if each.value == path]
    return scenario_text({**({"formulation": known[0]} if known else {}), **tables})
