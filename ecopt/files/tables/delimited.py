"""The rows of a CSV text, in batches, so that a large file is refused or packed before all is in memory."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pandas as pd

from ecopt.arrays import Ints
from ecopt.errors import InputError
from ecopt.files import limits
from ecopt.files.tables.cells import Texts
from ecopt.files.tables.kinds import Kind, kind_of

_BATCH_CELLS = 200_000
_SEPARATORS = ";\t,|"
_WHOLE_LINE = re.compile(r'^"((?:[^"\n]|"")*+)"[;,\t]*$', re.MULTILINE)
_END = "\0"  # follows the text, and is lost if a quote is left open
_BATCH_CHARACTERS = 4_000_000

Batch = tuple[list[str], Ints, Ints]  # the cells row after row, each row's width, and each row's line


def in_batches(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Batch]:
    """Batches of rows that come with the numbers of their lines."""
    cells, widths, lines = [], [], []
    for line, row in rows:
        cells += row
        widths.append(len(row))
        lines.append(line)
        if len(cells) + len(lines) > _BATCH_CELLS:
            yield cells, np.array(widths), np.array(lines)
            cells, widths, lines = [], [], []
    if lines:
        yield cells, np.array(widths), np.array(lines)


def rectangle(batches: Iterable[Batch]) -> tuple[Texts, Ints]:
    """The cells as row × column, and each row's line."""
    parts = []
    count, widest, empty = 0, 0, True
    for cells, widths, lines in batches:
        count, widest = count + len(widths), int(widths.max(initial=widest))
        limits.table_within(count, widest)
        empty = empty and not any(map(str.strip, cells))
        part = np.fromiter(cells, object, len(cells))
        if count * widest > 1_000_000:  # a large table repeats its texts, and sharing them saves most memory
            codes, texts = pd.factorize(part)
            part = texts[codes]
        parts.append((part, widths, lines))
    if empty:
        raise InputError("is empty")
    flat, widths, lines = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    if len(flat) == count * widest:
        return flat.reshape(count, widest), lines
    padded = np.full((count, widest), "", dtype=object)
    padded[np.arange(widest) < widths[:, None]] = flat
    return padded, lines


def split_rows(text: str, separator: str | None, decimal: str | None) -> tuple[Iterator[Batch], str]:
    """The rows, and the separator."""
    limits.within(text.count("\n"), limits.ROWS, "rows")
    if _wrapped(_sample(text)):
        text = _WHOLE_LINE.sub(lambda line: line[1].replace('""', '"'), text)
    separator = separator or _separator(_sample(text), decimal) or " "
    if separator == " ":
        text, separator = _by_spaces(text), "\t"
    limits.within(text.count(separator), limits.CELLS, "cells")
    if '"' in text or not separator.isascii():
        return in_batches(_quoted(text, separator)), separator
    return _unquoted(text, separator), separator


def _unquoted(text: str, separator: str) -> Iterator[Batch]:
    """What `_quoted` gives for a text with no quotes, several times faster."""
    start, line = 0, 1
    while start < len(text):
        end = text.find("\n", start + _BATCH_CHARACTERS) + 1 or len(text)
        part = text[start:end].removesuffix("\n") + "\n"
        data = np.frombuffer(part.encode(errors="replace"), np.uint8)
        breaks = np.flatnonzero((data == ord("\n")) | (data == ord(separator)))
        widths = np.diff(np.flatnonzero(data[breaks] == ord("\n")), prepend=-1)
        limits.table_within(line + len(widths), int(widths.max()))
        cells = part.replace("\n", separator).split(separator)
        if data[0] == ord(" ") or (data[breaks[:-1] + 1] == ord(" ")).any():
            cells = [cell.lstrip(" ") for cell in cells]
        cells.pop()
        yield cells, widths, line + np.arange(len(widths))
        start, line = end, line + len(widths)


def _quoted(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line. A line break inside a cell becomes a space."""
    reader = csv.reader(chain(io.StringIO(text), [_END]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row == [_END]:
                return
            yield line, [cell.replace("\n", " ") for cell in row] if reader.line_num > line else row or [""]
            first, line = line, reader.line_num + 1
        line = first
    except csv.Error:
        pass
    raise InputError(f"line {line}: a quote is never closed, or a field is endless; is this a table?")


def _sample(text: str) -> list[str]:
    """Lines from the start and from all over, cut to a length that is quick to try."""
    starts = [0]
    while len(starts) < 20 and (start := text.find("\n", starts[-1]) + 1):
        starts.append(start)
    starts += (text.find("\n", at) + 1 for at in range(0, len(text), len(text) // 20 + 1))
    lines = (text[start : start + 2000].partition("\n")[0] for start in sorted(set(starts)))
    return [line for line in lines if line.strip()]


def _wrapped(sample: list[str]) -> bool:
    """Whether each line is one quoted field, as a spreadsheet that expects another separator saves it."""
    inner = [match[1] for line in sample if (match := _WHOLE_LINE.fullmatch(line))]
    rows = [text for text in inner if re.search("[,;]", text) and kind_of(text) == Kind.TEXT]
    return 2 * len(rows) > len(sample)


def _separator(sample: list[str], decimal: str | None) -> str | None:
    """The separator that leaves the most text in well-formed numbers and stamps."""

    def score(separator: str) -> tuple[int, int]:
        lines = (line for line in sample if separator in line)
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
        cells = [cell for row in rows if len(row) > 1 for cell in row[:30]]
        return sum(len(cell) for cell in cells if kind_of(cell) != Kind.TEXT), len(cells)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if best == ",":
        # One column with decimal commas has none in its header.
        numbers = [kind_of(line) == Kind.NUMBER for line in sample]
        first = numbers.index(True) if any(numbers) else 0
        headed = first > 0 and "," not in sample[first - 1] and 2 * sum(numbers) >= len(sample) - first
        if headed or (decimal == "," and all(numbers)):
            return ";"
    return best if scores[best][1] else None


def _by_spaces(text: str) -> str:
    """The text with tabs for the spaces between fields, if some reading gives all lines as many fields."""
    sample = _sample(text)
    if all(kind_of(line) != Kind.TEXT for line in sample[1:]):
        return text
    for gap in map(re.compile, (r" {2,}", r" +", r" +(?![ ]|\d\d?:\d\d)")):
        counts = {len(gap.findall(line.strip())) for line in sample if not line.startswith("#")}
        if len(counts) == 1 and counts != {0}:
            return gap.sub("\t", "\n".join(map(str.strip, text.split("\n"))))
    return text
