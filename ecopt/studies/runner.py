"""From a scenario to its result."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import GenericAlias
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ecopt import options
from ecopt.api import Model
from ecopt.audit.check import Check
from ecopt.case import Case
from ecopt.case.memory import require_room_to_solve
from ecopt.errors import InputError, ModelError, at, require_known
from ecopt.files.scenario.reader import Scenario, load_scenario
from ecopt.results.recheck import rechecked
from ecopt.results.result import Result, stated_settings
from ecopt.studies.backtest import backtest
from ecopt.studies.shares.fair import fair_shares
from ecopt.studies.uncertainty import under_uncertainty
from ecopt.user_code import code_in_use

_SHARING = ("shares", "share_samples")
_STRICT = ConfigDict(strict=True, allow_inf_nan=False, arbitrary_types_allowed=True)


def run(
    scenario: str | Path | Case | Scenario,
    overrides: Iterable[str] = (),
    *,
    formulation: str | Callable[..., Any] | None = None,
    **settings: Any,
) -> Result:
    """Solve a scenario or a case, as `ecopt run` does.

    Parameters
    ----------
    scenario
        A TOML file, the name of an embedded scenario such as "voltage-support", or a case.
    overrides
        Changes as `--set` takes them, such as "time.steps=168".
    formulation
        A name or a function, in place of the scenario's.
    **settings
        As in `Model.solve`.
    """
    overrides = list(overrides)
    if isinstance(formulation, str):
        overrides.append(f"formulation={formulation!r}")
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario, overrides)
    elif overrides:
        raise InputError("overrides change a scenario as it is loaded; pass its file instead")
    if callable(formulation):
        name = getattr(formulation, "__name__", "own")
        scenario = replace(scenario, formulation=name, code=None, given=formulation)
    options.current_settings().changed(**settings)  # a fault in these is not the file's
    with running(scenario):
        devices = sum(each.owner.size for each in scenario.case.devices.values())
        require_room_to_solve(len(scenario.case.time), scenario.case.members.sizes["member"], devices)
        bound, stated = formulation_of(scenario)
        with options.settings(**{**stated, **settings}):
            used = stated_settings(options.current_settings())
            options.current_settings().progress("building the model")
            made = _run_studies(scenario, bound)
            if isinstance(made, Model):
                options.current_settings().progress("solving")
                made = made.solve()
    if not isinstance(made, Result):
        raise ModelError(f"formulation '{scenario.formulation}' returned neither a Model nor a Result")
    terms = {key: each for key, each in (scenario.forecast or {}).items() if each and key != "forecast"}
    sharing = {key: each for key, each in scenario.options.items() if key in _SHARING}
    origin = {
        "source": scenario.source,
        "overrides": overrides,
        "files": list(scenario.files),
        "formulation": scenario.formulation,
        **({"forecast": terms} if terms else {}),
        **({"code_sha256": scenario.code.sha256} if scenario.code else {}),
        "options": _defaults(bound) | bound.keywords | sharing,
    }
    case = scenario.case if made.case is None else made.case
    return replace(made, case=case, settings=made.settings or used, scenario=origin)


@contextmanager
def running(scenario: Scenario) -> Iterator[None]:
    """Keep a scenario's code at hand for workers, and put its name in every InputError."""
    with at(scenario.source), options.holding(code_in_use, scenario.code):
        try:
            yield
        except AttributeError as error:
            outcomes = (scenario.uncertainty or {}).get("scenarios", {}).values()
            if not any(error.obj is case.data for _, case in ((1, scenario.case), *outcomes)):
                raise
            raise InputError(f"data.{error.name}: is missing, and the formulation needs it") from None


def formulation_of(scenario: Scenario) -> tuple[partial[Any], dict[str, Any]]:
    """The formulation with its options checked and bound, and the options that are settings."""
    formulation = scenario.function
    stated = {key: value for key, value in scenario.options.items() if key in options.SCENARIO_SETTINGS}
    own = {key: value for key, value in scenario.options.items() if key not in (*stated, *_SHARING)}
    return partial(formulation, **_arguments(formulation, own)), stated


def _run_studies(scenario: Scenario, formulation: Callable[..., Any]) -> Any:
    """Run the studies nested: each scenario is planned on its forecast, and shares divide expected costs."""
    study, (rule, samples) = formulation, (scenario.options.get(key) for key in _SHARING)
    if scenario.forecast is not None:
        study = partial(_planned, study, scenario)
    if scenario.uncertainty is not None:
        study = partial(_uncertain, study, scenario.uncertainty)
    if (rule, samples) != (None, None):
        return fair_shares(study, scenario.case, rule or "shapley", samples)
    return study(scenario.case)


def _planned(formulation: Callable[..., Any], scenario: Scenario, case: Case) -> Result:
    terms, outcomes = dict(scenario.forecast or {}), (scenario.uncertainty or {}).get("scenarios", {})
    for name, forecast in scenario.scenario_forecasts.items():
        if outcomes[name][1] is case:
            terms["forecast"] = forecast
    return backtest(formulation, case, **terms)


def _uncertain(formulation: Callable[..., Any], terms: dict[str, Any], case: Case) -> Result:
    return under_uncertainty(formulation, **terms)


def check(path: Path) -> tuple[Result, list[str]]:
    """A stored result checked again, and the checks that cannot be repeated, which stand as stored."""
    stored = Result.load(path)
    result, repeated = rechecked(stored)
    kept = [name for name in result.checks if name not in {*repeated, "unchanged"}]
    unchanged = result.checks.get("unchanged", Check(True, 0.0))
    return result.extended(checks={"unchanged": unchanged}), kept


def _defaults(formulation: partial[Any]) -> dict[str, Any]:
    """The options' defaults. A result records them, as a later release may change one."""
    parameters = list(inspect.signature(formulation.func).parameters.values())[1:]
    return {each.name: each.default for each in parameters if each.default is not each.empty}


def _arguments(formulation: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    """The options, checked against the formulation's keyword arguments and their annotations."""
    parameters = list(inspect.signature(formulation).parameters.values())[1:]
    for each in parameters:
        variadic = each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        if each.name not in given and each.default is each.empty and not variadic:
            raise InputError(f"options.{each.name}: is missing")
    if not any(each.kind == each.VAR_KEYWORD for each in parameters):
        known = [*(each.name for each in parameters), *options.SCENARIO_SETTINGS, *_SHARING]
        require_known(given, known, "options: the key")
    hints, arguments = get_type_hints(formulation, include_extras=True), {}
    for name, value in given.items():
        wrapped: Any = GenericAlias(tuple, (hints.get(name, Any),))  # a dataclass takes no config by itself
        try:
            (arguments[name],) = TypeAdapter(wrapped, config=_STRICT).validate_python((value,))
        except ValidationError as failure:
            error = failure.errors()[0]
            fault = f"{error['msg'].removeprefix('Input ')}, not {error['input']!r}"
            raise InputError(f"options.{name}: {fault}") from None
    return arguments
