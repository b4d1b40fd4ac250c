"""A file's rows in batches, so that a large one is refused or packed before all of it is in memory."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecopt.errors import InputError
from ecopt.files import limits
from ecopt.files.tables.cells import Ints, Texts

_BATCH_CELLS = 200_000


class Batch(NamedTuple):
    cells: list[str]  # row after row
    widths: Ints
    lines: Ints


def in_batches(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Batch]:
    """From rows with the numbers of their lines. A line break inside a cell becomes a space."""
    cells: list[str] = []
    widths: list[int] = []
    lines: list[int] = []

    def batch() -> Batch:
        flat = [cell.replace("\n", " ") for cell in cells] if "\n" in "".join(cells) else cells
        return Batch(flat, np.array(widths, np.int64), np.array(lines, np.int64))

    for line, row in rows:
        cells += row
        widths.append(len(row))
        lines.append(line)
        if len(cells) + len(lines) > _BATCH_CELLS:
            yield batch()
            cells, widths, lines = [], [], []
    yield batch()


def rectangle(batches: Iterable[Batch]) -> tuple[Texts, Ints]:
    """The cells as row × column, and each row's line."""
    parts, widths, lines = [], [], []
    count, widest, empty = 0, 0, True
    for batch in batches:
        count, widest = count + len(batch.widths), int(batch.widths.max(initial=widest))
        limits.table_within(count, widest)
        empty = empty and not any(map(str.strip, batch.cells))
        part = np.fromiter(batch.cells, object, len(batch.cells))
        if count * widest > 1_000_000:  # a large table repeats its texts, and sharing them saves most memory
            codes, texts = pd.factorize(part)
            part = texts[codes]
        parts.append(part)
        widths.append(batch.widths)
        lines.append(batch.lines)
    if empty:
        raise InputError("is empty")
    flat = parts[0] if len(parts) == 1 else np.concatenate(parts)
    if len(flat) == count * widest:
        return flat.reshape(count, widest), np.concatenate(lines)
    cells = np.full((count, widest), "", dtype=object)
    cells[np.arange(widest) < np.concatenate(widths)[:, None]] = flat
    return cells, np.concatenate(lines)
