"""Takes back the audits, indicators, formulas and devices that a test has declared for the whole process."""

from contextlib import contextmanager

from ecopt import user_code
from ecopt.audit import registry as audits
from ecopt.case import device
from ecopt.equations import formula
from ecopt.indicators import registry as indicators


@contextmanager
def forgetting_declarations():
    """ecopt's own stay, as their modules are imported on first use and only once."""
    before = [(registry, dict(registry)) for registry in _registries()]
    files = dict(user_code._running)
    try:
        yield
    finally:
        for registry in _registries():
            for key in [key for key, declared in registry.items() if not _is_ours(declared)]:
                del registry[key]
        for registry, entries in before:
            registry.update(entries)
        for by_name in (audits._AUDITS, indicators._FUNCTIONS):
            for name in [name for name, functions in by_name.items() if not functions]:
                del by_name[name]
        user_code._running = files  # a file that is loaded again must declare again


def _registries():
    return [device._DECLARED, formula.DECLARED, *audits._AUDITS.values(), *indicators._FUNCTIONS.values()]


def _is_ours(declared):
    definition = declared[0] if isinstance(declared, tuple) else declared
    return str(getattr(definition, "__module__", "")).startswith("ecopt.")
