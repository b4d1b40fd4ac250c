"""The `ecopt` command."""

import errno
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version

from cyclopts import App, CycloptsError, Parameter

from ecopt.commands.files import init, read
from ecopt.commands.math import diagnose, math
from ecopt.commands.outcome import BAD_INPUT, INTERRUPTED
from ecopt.commands.run import run
from ecopt.commands.stored import check, export
from ecopt.commands.sweep import sweep
from ecopt.errors import EcoptError
from ecopt.report.console import complain, tolerate_any_encoding

app = App(
    name="ecopt",
    help="Optimise energy communities.",
    version=lambda: version("ecopt"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
for command in (run, sweep, check, export, read, init, math, diagnose):
    app.command(command)


def main(arguments: Sequence[str] | None = None) -> int:
    tolerate_any_encoding()
    try:
        code = int(app(arguments, exit_on_error=False, print_error=False) or 0)
        sys.stdout.flush()
        return code
    except (CycloptsError, EcoptError) as error:
        complain(f"error: {error}")
        return BAD_INPUT
    except MemoryError as error:
        from ecopt.case.memory import SMALLER

        complain(f"error: the memory ran out{f' ({error})' if str(error) else ''}; {SMALLER}")
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would flush it again
        if error.errno == errno.EPIPE:  # the reader, such as head, has seen enough
            return 0
        with suppress(OSError):
            complain(f"error: the output cannot be written: {error.strerror}")
        return BAD_INPUT
