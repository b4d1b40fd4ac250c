"""The money ledger: named terms, each with a payer and a payee."""

from dataclasses import dataclass
from typing import Any

import linopy as lp
import numpy as np
import scipy.sparse as sp
import xarray as xr

from ecopt.arrays import Floats
from ecopt.errors import ModelError
from ecopt.model.affine import Affine
from ecopt.model.alignment import aligned_to
from ecopt.model.quadratic import Quadratic, total_of


@dataclass(frozen=True, eq=False)
class Term:
    """A cost of the leader or of a level. Its amount keeps its dimensions, along which bills are split."""

    amount: Quadratic
    payer: str | xr.DataArray
    payee: str | xr.DataArray
    role: str
    to_leader: bool = False

    @classmethod
    def of(cls, amount: Any, payer: Any, payee: Any, role: str, to_leader: bool) -> "Term":
        if not isinstance(amount, lp.QuadraticExpression):
            amount = Affine.of(amount)
            numbers = amount.constant if amount.terms is None else amount.terms.data
            if not np.isfinite(numbers).all() or np.isinf(amount.constant).any():
                raise ModelError("has a missing or infinite price")
        whole = Quadratic.of(amount)
        like = {index.name: index for index in whole.linear.coords}
        return cls(whole, aligned_to(payer, like), aligned_to(payee, like), role, to_leader)

    def evaluated(self, values: Floats, currency: str) -> xr.Dataset:
        """The term as a schedule holds it."""
        amount = self.amount.linear.labelled(self.amount.at(values)).assign_attrs(units=currency)
        parts = {"amount": amount, "payer": self.payer, "payee": self.payee}
        return xr.Dataset(parts, attrs={"role": self.role})


class MoneyLedger:
    """The leader's costs."""

    def __init__(self) -> None:
        self.terms: dict[str, Term] = {}
        self._sealed = False

    def add(self, name: str, term: Term) -> None:
        if self._sealed:
            raise ModelError(f"cost '{name}' comes too late: the total cost has already been read")
        if name in self.terms:
            raise ModelError(f"cost '{name}' is already in the ledger")
        self.terms[name] = term

    def total(self, columns: int) -> Affine:
        """The sum of all terms, which must be linear. The ledger takes no more after this."""
        for name, term in self.terms.items():
            if len(term.amount.products):
                raise ModelError(f"total_cost: the cost '{name}' holds a product of variables")
        self._sealed = True
        cost, offset, _ = total_of((term.amount for term in self.terms.values()), columns)
        return Affine((), np.array(offset), sp.csr_array(cost[None]))

    @property
    def billed_apart(self) -> bool:
        """Whether imports are priced by meter or by member, and not at the community's one meter."""
        priced = (term.amount.linear.dims for term in self.terms.values() if term.role == "import")
        return any({"meter", "member"} & set(dims) for dims in priced)
