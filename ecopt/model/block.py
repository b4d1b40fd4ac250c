"""The decorator that makes a function a block."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from ecopt.errors import ModelError
from ecopt.model.core import ModelCore

F = TypeVar("F", bound=Callable[..., Any])


def block(function: F) -> F:
    """Run a function of a model under linopy's strict semantics: labels must match, and NaN is refused."""

    @wraps(function)
    def run(m: ModelCore, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(m, ModelCore):
            raise ModelError(f"{function.__name__}: the first argument is the model, not {type(m).__name__}")
        with m.stated.building(function.__name__):
            m.stated.callers[function.__name__] = set(filter(None, m.stated.open_blocks))
            m.blocks[function.__name__] = made = function(m, *args, **kwargs)
        return made

    return cast(F, run)
