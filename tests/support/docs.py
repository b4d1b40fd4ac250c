"""Runs the examples of a manual page.

Blocks run in order, in one folder and one namespace:
- `python`: is executed. A `text` block right after it must equal what it prints.
- `toml`, `python` or `csv` with a first line `# name.toml`: is saved under that name, and not run.
- `sh`: each line that starts with `ecopt ` is run, and must exit with 0, or N after `# exits N`. A `text`
  block right after it must equal what the last one prints, to either stream. `...` stands for any text.
"""

import contextlib
import io
import linecache
import re
import shlex
from pathlib import Path

from ecopt.cli import main

_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)


def examples_in(text):
    return [code for language, code, _ in _BLOCK.findall(text) if language in ("python", "toml", "csv", "sh")]


def run_page(page, compare=True):
    """In the current folder. Returns the number of examples."""
    names, count = {}, 0
    for language, code, expected in _BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python" and (name := re.match(r"# (\w+\.py)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")
            count += 1
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                source = f"{page}, example {count + 1}"  # as a notebook keeps a cell's, for equations' names
                linecache.cache[source] = (len(code), None, code.splitlines(keepends=True), source)
                exec(compile(code, source, "exec"), names)
            assert not (compare and expected) or printed.getvalue().split() == expected.split(), (
                printed.getvalue()
            )
            count += 1
        elif name := re.match(r"# ([\w./-]+\.(toml|csv))\n", code):
            Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(name[1]).write_text(code[name.end() :], encoding="utf-8")
        elif language == "sh":
            start = r"(?:^|&& \.venv/bin/)" if compare else "^"  # the README's first run takes long
            for line in re.findall(start + "ecopt (.*)", code, re.MULTILINE):
                wanted = re.search(r"# exits (\d)", line)
                if "$ECOPT_DATA" not in line:
                    printed = run_command(line, int(wanted[1] if wanted else 0))
                    count += 1
            assert not (compare and expected) or quotes(expected, printed), printed
    return count


def run_command(line, exit_code):
    """What it prints, without the progress of a slow machine."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        code = main(shlex.split(line, comments=True))
    assert code == exit_code, f"{line}\n{printed.getvalue()}"
    return re.sub(r"^\[\d+ s\] .*\n", "", printed.getvalue(), flags=re.MULTILINE)


def quotes(expected, printed):
    parts = (re.escape(" ".join(part.split())) for part in expected.split("..."))
    return re.fullmatch(".*".join(parts), " ".join(printed.split())) is not None
