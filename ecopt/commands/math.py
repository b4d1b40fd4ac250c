"""The commands `ecopt math` and `ecopt diagnose`."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ecopt.commands.arguments import Overrides
from ecopt.errors import InputError
from ecopt.report.console import show

if TYPE_CHECKING:
    from ecopt.api import Model


def math(scenario: str, /, *, overrides: Overrides = (), plain: bool = False, latex: bool = False) -> int:
    """Print a scenario's model as Markdown, with one equation for each family of variables and constraints.

    A study is run, as its later models can depend on earlier answers, and each kind of model is printed once.

    Parameters
    ----------
    scenario
        A TOML file, or the name of an embedded scenario such as voltage-support.
    overrides
        Change a key, as dotted.key=value. May be repeated.
    plain
        The formulation with every fast path off.
    latex
        Print a LaTeX document instead.
    """
    from ecopt.report.math_model import entries_of
    from ecopt.report.math_pages import document

    show(document(_each_model(scenario, overrides, plain, entries_of), latex=latex))
    return 0


def diagnose(scenario: str, /, *, overrides: Overrides = (), plain: bool = False) -> int:
    """Print a model's sizes, coefficient ranges, unused variables and suspicious big-Ms.

    Parameters
    ----------
    scenario
        A TOML file, or the name of an embedded scenario such as voltage-support.
    overrides
        Change a key, as dotted.key=value. May be repeated.
    plain
        The formulation with every fast path off.
    """
    found = _each_model(scenario, overrides, plain, lambda m: m.diagnose())
    show("\n\n".join(f"{title}\n{each}" for title, each in found.items()))
    return 0


def _each_model(
    source: str, overrides: Sequence[str], plain: bool, describe: Callable[["Model"], Any]
) -> dict[str, Any]:
    """By title. Of a study's models with the same families, only the first is described."""
    from ecopt import api, options, runner
    from ecopt.files.scenario.reader import load_scenario

    scenario, found = load_scenario(source, list(overrides)), {}

    def note(m: "Model") -> None:
        if (families := (*m.linopy.variables, *m.linopy.constraints, *m.stated.money.terms)) not in found:
            found[families] = describe(m)

    with runner.running(scenario), options.holding(api.before_solving, note):
        formulation, stated = runner.formulation_of(scenario)
        with options.settings(**stated | ({"plain": True} if plain else {})):
            made = formulation(scenario.case)
        if isinstance(made, api.Model):
            note(made)
        if not found:
            raise InputError(f"formulation '{scenario.formulation}' states no model here; try --plain")
    title = scenario.formulation + ", before [uncertainty] repeats it" * (scenario.uncertainty is not None)
    return {
        title + f", model {number} of {len(found)}" * (len(found) > 1): each
        for number, each in enumerate(found.values(), 1)
    }
