"""Variables and rows on a few cells of a large grid, such as the meters and steps that hold a decision."""

from typing import Any

import pandas as pd
import xarray as xr
from linopy import LinearExpression

from ecopt.model.affine import Affine, coords_of
from ecopt.model.core import ModelCore
from ecopt.model.trace import traced
from ecopt.program.rows import grouping


class Cells:
    """The cells of a `mask`. Only the labels that it uses get columns, as linopy keeps masked cells too."""

    def __init__(self, m: ModelCore, mask: xr.DataArray, *, whole_rows: bool = False) -> None:
        self._m = m
        self.mask = mask | mask.any("time") if whole_rows else mask
        self._used = {dim: anywhere(self.mask, str(dim)) for dim in mask.dims}

    def __bool__(self) -> bool:
        return bool(self.mask.any())

    def variables(self, upper: Any, **about: Any) -> LinearExpression:
        """Variables from 0 to `upper` in these cells, as an expression that is 0 on the rest of the grid."""
        labels = xr.full_like(self.mask, -1, dtype=int)
        if self:
            upper = upper.broadcast_like(self.mask).transpose(*self.mask.dims).isel(self._used)
            variable = self._m.add_variables(0, upper, mask=self.mask.isel(self._used), **about)
            labels[self._used] = variable.labels.transpose(*labels.dims).values
        return Affine.of_labels(coords_of(labels), labels.values).filled().expression(self._m.linopy)

    def constrain(self, expression: LinearExpression, sign: str, unit: str = "kW", **about: Any) -> None:
        """Compare the expression with zero in these cells."""
        if self:
            arranged = spread(self._m, expression, self.mask)
            self._m.add_constraints(
                arranged, sign.replace("==", "="), 0, mask=self.mask, unit=unit, physical=True, **about
            )


def anywhere(holds: xr.DataArray, dim: str) -> Any:
    """For each label of `dim`, whether something holds in any step and at any further label."""
    return holds.any([each for each in holds.dims if each != dim]).values


@traced
def spread(m: ModelCore, expression: Any, like: xr.DataArray) -> LinearExpression:
    """The expression broadcast, which linopy would do by making it dense."""
    return Affine.of(expression).arranged(coords_of(like)).expression(m.linopy)


def reindexed(m: ModelCore, expression: Any, index: pd.Index) -> LinearExpression:
    """The expression at these labels of one dimension, and zero at those that it lacks."""
    places = index.get_indexer(expression.indexes[index.name])
    return mapped(m, expression, str(index.name), grouping(places, len(index)), index)


@traced
def mapped(m: ModelCore, expression: Any, dim: str, weights: Any, index: pd.Index) -> LinearExpression:
    """`weights @ expression` along `dim`, which `index` then replaces."""
    affine = Affine.of(expression)
    return affine.combined(weights, index, affine.dims.index(dim)).expression(m.linopy)
