"""How a command ends: its files, what it prints, and its exit code."""

import json as json_format
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecopt.errors import InputError
from ecopt.report.console import complain

if TYPE_CHECKING:
    from ecopt.results.result import Result

BAD_INPUT, INFEASIBLE, UNPROVEN, INTERRUPTED = 2, 3, 4, 130


def save_each(save: Callable[[Path], None], paths: Sequence[Path], progress: Callable[[str], None]) -> bool:
    """Save to each path, and return whether all were written. One that fails does not stop the others."""
    saved = True
    for path in paths:
        progress(f"writing {path}")
        try:
            save(path)
        except InputError as error:
            complain(f"error: {error}")
            saved = False
    return saved


def finish(result: "Result", json: bool, details: bool, **more: Any) -> int:
    from ecopt.report.terminal import print_result, problems

    if json:
        print(json_format.dumps(result.to_dict() | more, allow_nan=False))
    else:
        print_result(result, details)
    complain(*problems(result))
    return 0 if result.ok else INFEASIBLE if result.status == "infeasible" else UNPROVEN


@contextmanager
def standard_output_kept_clear() -> Iterator[None]:
    """Send all output inside to standard error, also what solvers print from C, past sys.stdout."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
