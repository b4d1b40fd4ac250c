"""The decorator that makes a function a block."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from ecopt.errors import ModelError
from ecopt.model.core import ModelCore

F = TypeVar("F", bound=Callable[..., Any])


def block(function: F) -> F:
    """Run a function of a model under linopy's strict semantics: labels must match, and NaN is refused.

    The block gains the keyword `name`, which goes before all that it adds, so that it can be called again.
    """
    parameters = inspect.signature(function).parameters.values()
    has_own_name = any(each.name == "name" or each.kind is each.VAR_KEYWORD for each in parameters)

    @wraps(function)
    def run(m: ModelCore, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(m, ModelCore):
            raise ModelError(f"{function.__name__}: the first argument is the model, not {type(m).__name__}")
        stated = m.stated
        if (name := None if has_own_name else kwargs.pop("name", None)) is None:
            # A block that builds on what a named one has returned takes that name.
            calls = {stated.returned.get(id(each), (None, ""))[1] for each in (*args, *kwargs.values())} - {
                ""
            }
            call = stated.call or (calls.pop() if len(calls) == 1 else "")
        elif isinstance(name, str) and name.strip():
            call = stated.named(name)
        else:
            raise ModelError(f"{function.__name__}: a block's name is text, not {name!r}")
        with stated.calling(call), stated.building(function.__name__):
            stated.callers[function.__name__] = set(filter(None, stated.open_blocks))
            if str(function.__module__).startswith("ecopt."):
                stated.shipped.add(function.__name__)
            m.blocks[stated.named(function.__name__)] = made = function(m, *args, **kwargs)
        if not (made is None or isinstance(made, str | int | float) or any(made is each for each in args)):
            stated.returned.setdefault(id(made), (made, call))
        return made

    return cast(F, run)
