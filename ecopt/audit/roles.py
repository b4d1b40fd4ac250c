"""What an entry of a ledger can be. Indicators, bills and plots go by these, and never by its name."""

from ecopt.errors import ModelError, suggest

POWER_ROLES = ("load", "shedding", "generation", "curtailment", "storage", "losses")
MONEY_ROLES = ("import", "export", "fee", "flexibility", "investment", "other")
ELECTRICITY = ("import", "export", "fee")  # the roles of an electricity invoice
OWN_SUPPLY = ("generation", "curtailment", "storage")


def is_behind_inverter(role: str, device: object) -> bool:
    """Whether an entry over this dimension is members' PV or batteries, which a hybrid inverter carries."""
    return role in OWN_SUPPLY and device == ("battery" if role == "storage" else "member")


def require_role(entry: str, role: str, known: tuple[str, ...]) -> None:
    if role not in known:
        raise ModelError(f"{entry}: the role {role!r} is unknown; {suggest(str(role), known)}")
