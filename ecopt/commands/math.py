"""The commands `ecopt math` and `ecopt diagnose`."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

from ecopt.commands.arguments import Overrides, Plain, Source, Texts
from ecopt.errors import InputError
from ecopt.report.console import show

if TYPE_CHECKING:
    from ecopt.api import Model


def math(
    scenario: Source,
    /,
    *,
    overrides: Overrides = (),
    plain: Plain = False,
    latex: bool = False,
    symbol: Texts = (),
    kkt: bool = False,
) -> int:
    """Print a scenario's model as numbered equations with a nomenclature, in Markdown.

    A study is run, as its later models can depend on earlier answers, and each kind of model is printed once.

    Parameters
    ----------
    latex
        Print a LaTeX document instead.
    symbol
        Your LaTeX for a variable, parameter or index, as name=symbol. May be repeated.
    kkt
        Add each follower's dual and KKT conditions.
    """
    from ecopt.equations import keeping_names
    from ecopt.equations.entries import entries_of, require_asked
    from ecopt.equations.pages import document
    from ecopt.equations.symbols import Symbols

    chosen = dict(map(_symbol, symbol))
    with keeping_names():
        found = _each_model(
            scenario, overrides, plain, lambda m: (own := Symbols(chosen), entries_of(m, own, kkt))
        )
    models = {title: entries for title, (_, entries) in found.items()}
    require_asked(chain(*models.values()), [own for own, _ in found.values()], kkt)
    show(document(models, latex=latex))
    return 0


def diagnose(scenario: Source, /, *, overrides: Overrides = (), plain: Plain = False) -> int:
    """Print a model's sizes, coefficient ranges, unused variables and suspicious big-Ms."""
    found = _each_model(scenario, overrides, plain, lambda m: m.diagnose())
    show("\n\n".join(f"{title}\n{each}" for title, each in found.items()))
    return 0


def _symbol(text: str) -> tuple[str, str]:
    name, _, symbol = text.partition("=")
    if not symbol.strip():
        raise InputError(f"--symbol {text}: write it as name=symbol")
    return name.strip(), symbol.strip()


def _each_model(
    source: str, overrides: Sequence[str], plain: bool, describe: Callable[["Model"], Any]
) -> dict[str, Any]:
    """The description of each model by title. Of those with the same families, the first stands for all."""
    from ecopt import api, options
    from ecopt.files.scenario.reader import load_scenario
    from ecopt.studies import runner

    scenario, found = load_scenario(source, list(overrides)), {}

    def note(m: "Model") -> None:
        if (families := (*m.linopy.variables, *m.linopy.constraints, *m.stated.money.terms)) not in found:
            found[families] = describe(m)

    with runner.running(scenario), options.holding(api.model_observer, note):
        formulation, stated = runner.formulation_of(scenario)
        with options.settings(**stated | ({"plain": True} if plain else {})):
            made = formulation(scenario.case)
        if isinstance(made, api.Model):
            note(made)
        if not found:
            raise InputError(f"formulation '{scenario.formulation}' states no model here; try --plain")
    title = scenario.formulation
    if scenario.uncertainty is not None:
        title += ", before [uncertainty] repeats it"
    return {
        f"{title}, model {number} of {len(found)}" if len(found) > 1 else title: each
        for number, each in enumerate(found.values(), 1)
    }
