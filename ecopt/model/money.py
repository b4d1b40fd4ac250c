"""The money ledger: named terms, each with a payer and a payee."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.roles import MONEY_ROLES, require_role
from ecopt.errors import ModelError, at
from ecopt.model.affine import Affine
from ecopt.model.alignment import aligned_to
from ecopt.model.quadratic import Products


@dataclass(frozen=True, eq=False)
class Term:
    """A term of the money ledger. Its amount keeps its dimensions, so that bills can be split along them."""

    amount: Affine
    payer: str | xr.DataArray
    payee: str | xr.DataArray
    role: str


def paid(amount: xr.DataArray, payer: Any, payee: Any, role: str, currency: str) -> xr.Dataset:
    """A term as a schedule holds it."""
    parts = {"amount": amount.assign_attrs(units=currency), "payer": payer, "payee": payee}
    return xr.Dataset(parts, attrs={"role": role})


class MoneyLedger:
    def __init__(self) -> None:
        self.terms: dict[str, Term] = {}
        self.of_followers: list[Term] = []  # the linear parts of what followers pay to others than the leader
        self._sealed = False

    def add(
        self, name: str, amount: Any, payer: str | xr.DataArray, payee: str | xr.DataArray, role: str
    ) -> None:
        if self._sealed:
            raise ModelError(f"cost '{name}' comes too late: the total cost has already been read")
        if name in self.terms:
            raise ModelError(f"cost '{name}' is already in the ledger")
        require_role(f"cost '{name}'", role, MONEY_ROLES)
        with at(f"cost '{name}'", ModelError):
            affine = Affine.of(amount)
            like = {index.name: index for index in affine.coords}
            payer, payee = aligned_to(payer, like), aligned_to(payee, like)
        numbers = affine.constant if affine.terms is None else affine.terms.data
        if not np.isfinite(numbers).all() or np.isinf(affine.constant).any():
            raise ModelError(f"cost '{name}': has a missing or infinite price")
        self.terms[name] = Term(affine.filled(), payer, payee, role)

    def total(self, columns: int, *, seal: bool = False) -> tuple[Floats, float]:
        """The coefficients and the constant of the sum of all terms."""
        self._sealed |= seal
        parts = [term.amount.total(columns) for term in self.terms.values()]
        return sum((cost for cost, _ in parts), np.zeros(columns)), sum(offset for _, offset in parts)

    @property
    def billed_apart(self) -> bool:
        """Whether imports are priced by meter or by member, and not at the community's one meter."""
        priced = (term.amount.dims for term in self.terms.values() if term.role == "import")
        return any({"meter", "member"} & set(dims) for dims in priced)

    def energy_prices(self, columns: int) -> Floats:
        """Each column's coefficient in what the community pays for import and export.

        Where no term has either role, those that have none stand in.
        """
        common = [term for term in (*self.terms.values(), *self.of_followers) if np.all(term.payer == "")]
        priced = [term for term in common if term.role in ("import", "export")]
        priced = priced or [term for term in common if term.role == "other"]
        return sum((term.amount.total(columns)[0] for term in priced), np.zeros(columns))

    def priced(self, products: Mapping[str, Products], values: Floats) -> "MoneyLedger":
        """The ledger with the prices that parameters have in a solution. Each is a product's first factor."""
        money = copy(self)
        money.terms = dict(self.terms)
        for name, own in products.items():
            amount = money.terms[name].amount
            entries = (own.weight * values[own.first], (own.cell, own.second))
            terms = sp.csr_array(entries, shape=(amount.constant.size, len(values)))
            added = Affine(amount.coords, np.zeros_like(amount.constant), terms)
            money.terms[name] = replace(money.terms[name], amount=amount + added)
        return money

    def evaluated(self, values: Floats, currency: str) -> dict[str, xr.Dataset]:
        return {
            name: paid(
                term.amount.labelled(term.amount.at(values)), term.payer, term.payee, term.role, currency
            )
            for name, term in self.terms.items()
        }
