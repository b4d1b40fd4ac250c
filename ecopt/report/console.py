"""Text on its way to a terminal or a pipe. It imports nothing heavy, as every command uses it."""

import io
import re
import shutil
import sys
import textwrap

# Control characters, line separators, overrides of the writing direction, and lone surrogates.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_COLUMNS, _NO_BREAK = 80, "\ue000"


def printable(text: object) -> str:
    """One line, with an escape such as \\x1b for each character that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def wrapped(text: str, prefix: str = "") -> list[str]:
    """Lines that break only at spaces, and never between a number and its unit."""
    held = re.sub(r"(?<=\d) (?=\S{1,10}(?!\S))", _NO_BREAK, printable(text))
    prefix = printable(prefix)
    lines = textwrap.wrap(
        held,
        screen_width(),
        initial_indent=prefix,
        subsequent_indent=" " * len(prefix),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace(_NO_BREAK, " ") for line in lines]


def screen_width() -> int:
    return max(shutil.get_terminal_size().columns, 40) if sys.stdout.isatty() else _COLUMNS


def show(text: object) -> None:
    """Print several lines."""
    print(*map(printable, str(text).removesuffix("\n").split("\n")), sep="\n")


def complain(*lines: object) -> None:
    """Print errors or warnings, after all that was printed before. In a log, each is one line."""
    sys.stdout.flush()
    for line in lines:
        print(*wrapped(str(line)) if sys.stderr.isatty() else [printable(line)], sep="\n", file=sys.stderr)


def tolerate_any_encoding() -> None:
    """What the output's encoding lacks is written as an escape."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
