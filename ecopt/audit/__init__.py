"""Checks of a schedule from its own numbers, with no modelling layer and no solver."""

from ecopt.audit.check import Finding, at_most, equal, within
from ecopt.audit.ledgers import charged, entered
from ecopt.audit.registry import audit_of
from ecopt.audit.schedule import Schedule

__all__ = ["Finding", "Schedule", "at_most", "audit_of", "charged", "entered", "equal", "within"]
