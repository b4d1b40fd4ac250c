"""The public surface, read from the code. In tests/, `python -m support.surface` updates what lists it."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
import typing
from importlib.metadata import entry_points
from pathlib import Path

import ecopt
from ecopt.case.schema import Table
from ecopt.cli import app
from ecopt.options import Settings

DOCS = Path(__file__).parents[2] / "docs"
LISTED = Path(__file__).parents[1] / "public_surface.txt"
PACKAGES = [
    "",
    ".case",
    ".blocks",
    ".duality",
    ".rules",
    ".audit",
    ".indicators",
    ".equations",
    ".errors",
    ".arrays",
    ".report",
    ".solve",
    ".testing",
    ".testing.strategies",
]
_MORE = [
    "ecopt.formulations.voltage_support:voltage_support",
    "ecopt.model.power:PowerLedger",
    "ecopt.report.plots:Plots",
    "ecopt.files:Scenario",
]
_MADE_BY_USERS = {"Formula", "Solution", "Case", "Check", "Model", "RawSeries", "Result", "Verdict"}
# What other modules of ecopt use, and users need not.
_INTERNAL = {
    "Job": {
        "started",
        "declined",
        "breaks_ties",
        "handed_on",
        "quiet",
        "restarted",
        "uses",
        "lacks_highs",
        "unproven",
        "overtime",
        "finishing",
        "mip_gap",
    },
    "Program": {
        "tie_breaks",
        "wrapped",
        "structures",
        "find",
        "moved_structures",
        "lazy",
        "physical",
        "foresight",
        "horizon",
        "row_scale",
        "part",
        "with_rows",
        "with_columns",
        "fixed",
        "freed",
        *("with_objective", "with_room_for_demand", "linearised", "violations", "cuts", "bounded_by_demand"),
    },
    "Solution": {
        "basis",
        "windows",
        "rolled",
        "graded",
        "trimmed",
        "shared",
        "played",
        "responses",
        "prices",
        "findings",
    },
    "Device": {"block", "built_in"},
    "Feeder": {
        *("incidence", "parents", "transformers", "clocks", "turns", "impedances", "shunts"),
        *("along_path", "spread", "phase_coords", "from_dataset", "to_dataset"),
        *("to_table", "source_ohm", "negative_impedance"),
    },
    "Grid": {"elimination"},
    "Service": {"is_demand", "cut", "violations", "require", "differs_from", "linearised", "shadow_prices"},
    "Model": {"stated", "compile"},
    "Case": {"prorates_months", "edited_tables"},
    "Scenario": {"scenario_forecasts", "given"},
    "PowerLedger": {"on_feeder", "evaluated", "readers", "model"},
    "Result": {"schedule", "own_tables", "own_verdict", "own_units", "required_schedule"},
    "RawSeries": {"source", "lines", "filled", "notes"},
    "Schedule": {"minimised_cost", "least_charges", "as_rolled", "meter_prices"},
    "TimeAxis": {"regular", "from_index", "covered", "rounded_up", "unordered", "unrolled", "in_month"},
}
_INTRODUCTION = """\
These names are public, and a program that uses only them keeps working in later releases. Every other
module and name may change. The entries are drawn from the docstrings when the site is built.
"""
_KEY = "The type of a [device's key](own-devices.md#declaring-keys) that is "
_WITHOUT_DOCSTRING = {
    "ecopt.Power": _KEY + "a series in kW.",
    "ecopt.Price": _KEY + "a series of prices per kWh.",
    "ecopt.Series": _KEY + "any other series.",
    "ecopt.Size": _KEY + "a number, or a range to choose from.",
    "ecopt.arrays.Floats": "The type of a numpy array of floats.",
    "ecopt.arrays.Ints": "The type of a numpy array of integers.",
    "ecopt.arrays.Mask": "The type of a numpy array of booleans.",
    "ecopt.testing.LAWS": "The [laws](testing.md#the-laws) that `check_laws` tries.",
}
_RETURNED = "Formulations, datasets, and what calls return"
# Each page's title, and the sections on it. The last page has the others.
_PAGES = {
    "api.md": ("API: ecopt", ["`ecopt`", "`ecopt.case`"]),
    "api-blocks.md": ("API: blocks", ["`ecopt.blocks`", "`ecopt.duality`", "`ecopt.rules`"]),
    "api-formulations.md": ("API: formulations and datasets", [_RETURNED]),
    "api-extending.md": ("API: audits, methods and tests", None),
}


def sections():
    """By title, the objects under their dotted names."""
    found, seen = {}, set()
    for module in (importlib.import_module(f"ecopt{each}") for each in PACKAGES):
        own = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
        own = {
            name: each for name, each in own.items() if id(each) not in seen and not inspect.ismodule(each)
        }
        found[f"`{module.__name__}`"] = own
        seen |= set(map(id, own.values()))
    stated = [each.value for group in ("formulations", "datasets") for each in _entries(group)]
    found[_RETURNED] = {
        each.replace(":", "."): pkgutil.resolve_name(each) for each in sorted([*stated, *_MORE])
    }
    return found


def lines():
    """Python names with their parameters, commands with their flags, and the keys of scenarios."""
    for objects in sections().values():
        for name, each in objects.items():
            yield name + _parameters(each)
            yield from (f"{name}.{key}{_parameters(member)}" for key, member in _members(each))
    for command in sorted(each for each in app if not each.startswith("-")):
        arguments = app[command].assemble_argument_collection()
        yield f"command {command}: {' '.join(each.name for each in arguments)}"
    yield f"settings: {' '.join(each.name for each in dataclasses.fields(Settings))}"
    yield f"embedded scenarios: {' '.join(sorted(each.name for each in _entries('scenarios')))}"
    yield from sorted(
        f"keys of {each.__name__}: {' '.join(field.alias or key for key, field in each.model_fields.items())}"
        for each in _tables()
    )


def api_pages():
    """By file name, as directives of mkdocstrings."""
    left, pages = sections(), {}
    for file, (title, own) in _PAGES.items():
        parts = [f"# {title}\n", _INTRODUCTION]
        for section in own or list(left):
            parts.append(f"## {section}\n")
            parts += [_directive(name, each) for name, each in left.pop(section).items()]
        pages[file] = "\n".join(parts)
    return pages


def _directive(name, each):
    defined = inspect.isclass(each) or inspect.isfunction(each)
    if not defined or typing.get_origin(each) or not each.__module__.startswith("ecopt"):
        return f"### `{name}`\n\n{_WITHOUT_DOCSTRING[name]}\n"
    # The two packages that lie beside ecopt in the checkout are found by their folders' names.
    module = re.sub(r"^ecopt\.(?=formulations|datasets)", "", each.__module__)
    members = ", ".join(key for key, _ in _members(each))
    options = f"heading: {name}, toc_label: {name.rpartition('.')[2]}"
    if members:
        options += f", members: [{members}]"
    if inspect.isclass(each) and each.__name__ not in _MADE_BY_USERS - {"Result"}:  # its fields follow
        options += ", merge_init_into_class: false"
    return f"::: {module}.{each.__name__}\n    options: {{{options}}}\n"


def _entries(group):
    return [each for each in entry_points(group=f"ecopt.{group}") if each.value.startswith("ecopt.")]


def _tables():
    for module in pkgutil.walk_packages(ecopt.__path__, "ecopt."):
        if module.name.startswith(("ecopt.case.", "ecopt.devices.", "ecopt.files.")):
            own = vars(importlib.import_module(module.name)).values()
            tables = (each for each in own if inspect.isclass(each) and issubclass(each, Table))
            yield from (each for each in tables if each.__module__ == module.name and each.model_fields)


def _members(kind):
    if not inspect.isclass(kind):
        return []
    own = [each for each in reversed(kind.__mro__) if each.__module__.startswith("ecopt")]
    own = own[-2:] if kind is ecopt.Study else own  # and all of Result
    fields = {name: None for each in own for name in vars(each).get("__annotations__", {})}
    if kind in (ecopt.Case, ecopt.Model):
        case = ecopt.Case(time={"start": "2026-01-01", "step_minutes": 60, "steps": 1})
        fields |= dict.fromkeys(vars(case if kind is ecopt.Case else kind(case)))
    defined = {name: member for each in own for name, member in vars(each).items() if name not in fields}
    return [(name, member) for name, member in (fields | defined).items() if _public(kind, name)]


def _public(holder, name):
    return not (
        name.startswith("_") or name in ("self", "cls", "model_config", *_INTERNAL.get(holder.__name__, ()))
    )


def _parameters(each):
    """With no annotations."""
    each = getattr(each, "__func__", each)
    if (
        not callable(each)
        or typing.get_origin(each)
        or (inspect.isclass(each) and each.__name__ not in _MADE_BY_USERS)
    ):
        return ""
    parameters = [
        own.replace(annotation=own.empty, default=own.default if _plain(own.default) else ...)
        for name, own in inspect.signature(each).parameters.items()
        if _public(each, name)
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def _plain(default):
    return default is inspect.Parameter.empty or not any(sign in repr(default) for sign in ("<", "{", "://"))


if __name__ == "__main__":
    for file, text in api_pages().items():
        (DOCS / file).write_text(text, encoding="utf-8")
    LISTED.write_text("".join(f"{line}\n" for line in lines()), encoding="utf-8")
