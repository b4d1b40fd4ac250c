"""Small models that together use every family of our blocks, on synthetic cases. A new block gets an entry.

python tests/catalogue.py reference          rewrite docs/block-reference.md
python tests/catalogue.py laws [ENTRY...]    check the laws
python tests/catalogue.py mutants [ENTRY...] [KIND...] run every mutant, or some kinds, such as bounds
"""

import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ecopt
from ecopt import Case, Model, blocks
from ecopt.equations.entries import entries_of
from ecopt.equations.pages import LEGEND, TITLES, numbered
from ecopt.formulations.dispatch import dispatch
from ecopt.formulations.dso_price import priced
from ecopt.formulations.hosting_capacity import hosting_capacity
from ecopt.formulations.operating_envelopes import operating_envelopes
from ecopt.formulations.trilevel import community
from ecopt.formulations.trilevel.terms import Terms
from ecopt.formulations.upward_flexibility.offer import even_service
from ecopt.options import current_settings
from ecopt.program.program import Family
from ecopt.solve.chain import solve
from ecopt.testing import LawError, Mutation, check_laws, mutate
from ecopt.testing.mutants import mutants_of, right_hand_side_mutants
from ecopt.testing.mutation import KINDS

REFERENCE = Path(__file__).parents[1] / "docs" / "block-reference.md"
INTRODUCTION = """# Block reference

Every variable and constraint of the [blocks](blocks.md), checked against small models. A block adds
only the families that its case needs, and your data may vary along more indexes than theirs. For your
own model with its figures, use [`ecopt math`](equations.md).
`python tests/catalogue.py reference` writes this page."""


@dataclass(frozen=True)
class Entry:
    formulation: Callable
    cases: list  # of tables; the first goes into the reference
    only: tuple = ()  # the blocks or constraints that this entry is here to have mutated
    skip: tuple = ()  # laws that do not apply
    uses: tuple = ()  # variables that some case must put to work

    @cached_property
    def model(self):
        return self.formulation(Case(**self.cases[0]))

    def check(self, cases=None):
        return check_laws(self.formulation, self.cases[:cases], skip=self.skip, uses=self.uses)

    def mutate(self, **keys):
        return mutate(self.formulation, self.cases, only=self.only, skip=self.skip, uses=self.uses, **keys)


class Scenarios(Entry):
    """The rows that join scenarios belong to no Model, so their mutants are planted at the solver's door."""

    def mutate(self, kinds=KINDS):
        found, programs = Mutation(), []
        self.check()
        with self._changing(lambda program: programs.append(program) or program):
            self.formulation(Case(**self.cases[0]))
        for mutant in (
            *(mutants_of(programs[0]) if "rows" in kinds else ()),
            *(right_hand_side_mutants(programs[0]) if "right-hand sides" in kinds else ()),
        ):
            if mutant.constraint.startswith(self.only):
                try:
                    with self._changing(mutant):
                        check_laws(self.formulation, self.cases, skip=self.skip, uses=self.uses, shrink=False)
                    found.survived.append(str(mutant))
                except LawError as error:
                    found.caught[str(mutant)] = error.law
        return found

    def _changing(self, change):
        def named(program):
            """CVaR's threshold and excesses come last, in no family."""
            if (rows := program.rows.get("cost_at_risk")) is None:
                return program
            last = len(program.cost) - 1 - np.arange(len(rows.cells) + 1)[::-1]
            own = {
                "threshold": Family((), rows.cells[:1], last[:1]),
                "excess": replace(rows, positions=last[1:]),
            }
            return replace(program, columns=program.columns | own)

        return patch("ecopt.problem.problem.solve", lambda program, job: solve(change(named(program)), job))


def days(member=None, battery=None, *, count=3, steps=6, batteries=2, **tables):
    """Two members who each own a battery, at 30 minutes. All members and batteries get the given keys."""

    def day(seed):
        def series(least, most):
            return rng.uniform(least, most, steps).clip(0).round(2).tolist()

        rng = np.random.RandomState(seed)  # its numbers are the same in every release
        cells = [
            {"capacity_kwh": 4, "power_kw": 3, "efficiency": 0.9, "min_soc": 0.1, "initial_soc": 0.5},
            {"capacity_kwh": 3, "power_kw": 5, "efficiency": 0.95, "initial_soc": 0.3},
        ]
        made = {
            "time": {"start": "2024-01-31 22:30", "step_minutes": 30, "steps": steps},
            "tariff": {"buy": series(0.1, 0.6), "sell": series(0.01, 0.09)},
            "members": {
                m: {"load_kw": series(0.5, 5), "pv_kw": series(-6, 9), **(member or {})} for m in "ab"
            },
            "batteries": {
                f"of {m}": {"owner": m, **own, **(battery or {})}
                for m, own in zip("ab"[:batteries], cells, strict=False)
            },
        }
        if seed == 2:  # wasting energy pays
            made["tariff"]["buy"][1::2] = made["tariff"]["sell"][1::2] = [-0.4] * (steps // 2)
        return made | {name: made.get(name, {}) | table for name, table in tables.items()}

    return [day(seed) for seed in range(count)]


def metered(key, **tariff):
    """Member a has its own meter and battery, c and d only load, and b is behind the common meter."""
    cases = days(
        tariff={"peak_charge_per_kw_month": 0.05, **tariff}, sharing={"key": key, "grid_charging": False}
    )
    for case in cases:
        members, buy = case["members"], case["tariff"]["buy"]
        members["a"] |= {"own_meter": True, "share": 2, "flexible_kwh": 1}
        members["c"] = {"own_meter": True, "load_kw": members["a"]["load_kw"][::-1]}
        members["d"] = {"own_meter": True, "load_kw": 0.4}
        case["tariff"]["buy"] = [*buy[:3], 0.0, 0.0, *buy[5:]]  # where a shared kWh loses money
        members["b"]["pv_kw"][3:5] = [members["b"]["load_kw"][3] + 8, members["b"]["load_kw"][4] + 2]
        if key != "proportional":
            members["a"]["tariff"], case["tariffs"] = "other", {"other": {"sell": 0.095}}
    return cases


def sunny():
    """Three members who always have power to spare."""
    rng, cases = np.random.RandomState(0), days(steps=3, count=2)
    for case in cases:
        case["members"] = {
            m: {"load_kw": 1, "pv_kw": rng.uniform(1.5, 7, 3).round(1).tolist()} for m in "abc"
        }
    return cases


def plain(formulation):
    """With the two forms swapped, so that the plain one is mutated and compared with the fast one."""

    def build(case):
        with ecopt.settings(plain=not current_settings().plain):
            return formulation(case)

    return build


def market(case, *, offers=False, arbitrage=True):
    m = Model(case)
    blocks.prosumers(m, case.members)
    battery = blocks.storage(m, case.batteries)
    sold = (
        blocks.block_offers(m, case.members, battery, block_kw=3, block_hours=0.5, price=0.4)
        if offers
        else None
    )
    blocks.retail(m, case.tariff)
    if not arbitrage:
        blocks.no_arbitrage(m, battery, sold)
    return m


def offer(case, *, direction="up", goal=None, windows=1, most_share=None, **terms):
    m, batteries = Model(case), case.batteries
    if windows > 1:
        batteries = batteries.assign(restart_soc=batteries.initial_soc.expand_dims(window=windows, axis=1))
        terms |= {"start": case.time.local[:: len(case.time) // windows], "hours": case.time.hours / windows}
    home = blocks.homes(m, case.members, batteries)
    if direction == "down":
        blocks.no_burning(m, home)
    share = None if most_share is None else home.baseline * 0 + most_share
    made = blocks.flat_offer(m, home.baseline, direction=direction, most_share=share, **terms)
    blocks.copper_plate(m)
    if goal == "rms":
        m.minimize(blocks.rms_deviation(m, made, 6))
    else:
        m.maximize(blocks.mean_service(m, made) if goal == "mean" else made.power)
    return m


def own_use(case):
    m = Model(case)
    home = blocks.homes(m, case.members, case.batteries)
    blocks.copper_plate(m)
    m.maximize(blocks.own_use(m, home))
    return m


def uncertain(case, factor, **terms):
    members = {
        name: each | {"load_kw": np.multiply(each["load_kw"], factor)}
        for name, each in case.tables["members"].items()
    }
    scenarios = {"mild": (0.7, case), "cold": (0.3, case.replace(members=members))}
    return ecopt.under_uncertainty(dispatch, scenarios, **terms)


def bills(case, rule):
    """Its objective is the bills' Euclidean length, so the laws bear on the shares and not just their sum."""
    result = ecopt.fair_shares(dispatch, case, rule)
    return replace(result, objective=float(np.linalg.norm(list(result.bills.values()))))


LINES = [
    {"from": "grid", "to": "middle", "r_ohm": 0.1, "x_ohm": 0.05},
    {"from": "middle", "to": "end", "r_ohm": 0.15, "x_ohm": 0.03},
]
FEEDER = {"voltage_v": 400, "slack": "grid", "v_min_pu": 0.994, "v_max_pu": 1.004, "lines": LINES}
RATED = {"voltage_v": 400, "slack": "grid", "lines": [line | {"limit_kva": 4} for line in LINES]}
AT_THE_END = {"bus": "end", "power_factor": 0.9, "shed_price": 0.4}
IN_A_BAND = days(AT_THE_END, feeder=FEEDER, steps=4, batteries=1)
ON_RATED_LINES = days(AT_THE_END, feeder=RATED, steps=4, batteries=1)
# A cable, a Dyn transformer and a cable with a neutral.
BY_PHASE = FEEDER | {
    "phases": 3,
    "v_min_pu": 0.985,
    "v_max_pu": 1.012,
    "lines": [
        {"from": "grid", "to": "high", "r_ohm": 0.04, "x_ohm": 0.03, "r0_ohm": 0.1, "x0_ohm": 0.09},
        {"from": "high", "to": "low", "r_ohm": 0.02, "x_ohm": 0.05, "vector_group": "Dyn5", "ratio": 1.001},
        {"from": "low", "to": "end", "r_ohm": 0.1, "x_ohm": 0.03, "r0_ohm": 0.3, "x0_ohm": 0.1},
    ],
}
RATED_BY_PHASE = BY_PHASE | {"lines": [each | {"limit_kva": 9} for each in BY_PHASE["lines"]]}
ON_PHASES, ON_RATED_PHASES = (
    days(AT_THE_END | {"phase": "a"}, feeder=feeder, steps=2, batteries=1, count=2)
    for feeder in (BY_PHASE, RATED_BY_PHASE | {"v_min_pu": 0.9, "v_max_pu": 1.1})
)
for each in (*ON_PHASES, *ON_RATED_PHASES):
    each["members"] = {"one": each["members"]["a"], "two": each["members"]["b"] | {"phase": "c"}}
    each["batteries"]["of a"]["owner"] = "one"
    each["neighbours"] = {"mill": {"bus": "high", "phase": "b", "load_kw": [1, 0.4]}}
BARN = {"barn": {"bus": "end", "load_kw": [0.2, 1, 0.5, 0]}}
# The battery charges from the PV that would lift the voltage too far.
SUNNY_PHASE = ON_PHASES[0] | {
    "members": {"one": {"bus": "end", "phase": "a", "load_kw": [0, 3], "pv_kw": [6, 0]}},
}
# Only a second transformer reads the angles behind the first.
BEHIND_TWO_TRANSFORMERS = SUNNY_PHASE | {
    "feeder": BY_PHASE | {"lines": [*BY_PHASE["lines"][:2], BY_PHASE["lines"][2] | {"vector_group": "Dyn11"}]}
}
STEERED = days(
    AT_THE_END | {"pv_min_power_factor": 0.9, "pv_inverter_kva": 6},
    {"min_power_factor": 0.8, "inverter_kva": 2.5},
    feeder=FEEDER,
    steps=4,
    batteries=1,
)
STEERED += days(  # only its kvar can hold the voltage, and they need its kW
    {"bus": "end", "load_kw": [4, 2], "pv_kw": 0, "shed_price": 2},
    {"min_power_factor": 0.8},
    feeder=FEEDER | {"lines": [each | {"x_ohm": 0.2} for each in LINES]},
    steps=2,
    batteries=1,
    count=1,
)
STEERED += [  # the voltage sags with the load and swells with the sun, and kvar cost nothing
    case
    for kva in (2.5, 4)
    for case in days(
        AT_THE_END | {"load_kw": [9, 0.5, 12, 0.5], "pv_kw": [3, 9, 0, 12], "pv_inverter_kva": 6},
        {"min_power_factor": 0.8, "inverter_kva": kva},
        feeder=FEEDER,
        steps=4,
        batteries=1,
        count=1,
    )
]
ROOFS = days({"bus": "end", "pv_kwp": {"max": 50}}, feeder=FEEDER | {"v_min_pu": 0.9}, steps=4, batteries=0)
NEAR_THE_RATING = days(
    {"bus": "end", "load_kw": 1.5, "pv_kw": 0}, feeder=RATED, steps=2, batteries=0, count=1
)
FLEXIBLE = {"flexibility_kw": 2.5, "activation_hours": 0.5, "rebound": [0.7, 0.4]}
LINGERING = FLEXIBLE | {"rebound": [-0.8, 1.2]}  # an activation goes on before it is paid back
RINGING = FLEXIBLE | {"rebound": [1.5, -0.5]}  # the rebound has a rebound
(RISE_SAVES_DROP,) = days(
    LINGERING | {"load_kw": [3, 1, 4, 4], "pv_kw": 0},
    tariff={"buy": [0.6, 0.1, 0.1, 0.6]},
    batteries=0,
    steps=4,
    count=1,
)
(STORES_ALL_PV,) = days(
    {"own_meter": True, "load_kw": [0, 3], "pv_kw": [2, 0]},
    {"initial_soc": 0.1},
    tariff={"buy": 0.4, "sell": 0.01},
    sharing={"key": "fixed", "grid_charging": False},
    steps=2,
    count=1,
)
(STORES_BEHIND_THE_INVERTER,) = days(
    {"inverter_kw": 1.5, "load_kw": [0, 1.5], "pv_kw": [4, 0]},
    {"min_soc": 0, "initial_soc": 0},
    tariff={"buy": 0.4, "sell": -0.01},
    steps=2,
    count=1,
)
OVERSHOOTING = {"c": {"pv_kw": [14, 0, 12], "curtail": False}}
LIMITS = {"import_limit_kw": 4, "export_limit_kw": 2.5}
OWN_PRICES = ("price_scaling",)  # the formulation has a price that is not in the case
STEPWISE = ("half_step",)  # the self-consumption rule spreads a last charge over its step
STEPS = {"up_to_kw": [3, 4, 6], "per_month": [1, 3, 4, 9], "peaks": 2}
OVER_DAYS = {"start": "2024-01-29 00:00", "step_minutes": 720}
WEARING = {"final_soc": 0.4, "replacement_cost": 200, "segments": 3}
CHOSEN_KWH = {"min": 1.5, "max": 6, "cost_per_kwh_year": 250}
CHOSEN_KW = {"min": 0.5, "max": 5, "cost_per_kw_year": 150}
STAY = {"arrival": "2024-01-31 23:00", "departure": "2024-02-01 01:00", "energy_kwh": 2, "arrival_kwh": 3}
CAR = {"power_kw": 4, "discharge_power_kw": 3, "efficiency": 0.9, "capacity_kwh": 8, "stays": [STAY]}
RUN = {"earliest": "2024-01-31 22:30", "done_by": "2024-02-01 01:30"}
PUMPS = {
    "tank": {"power_kw": 3, "cop": 3, "heat_kw": 4, "store_kwh": 5, "store_loss_per_hour": 0.1},
    "house": {
        **{"power_kw": 3, "outdoor_c": [0, -2, -4, -3, 1, 2], "min_c": 20, "max_c": 22},
        **{"loss_kw_per_k": 0.2, "inertia_kwh_per_k": 3},
    },
}


def circles(case):
    """Each battery earns from reactive power, within its inverter's circle."""
    m = Model(case)
    blocks.prosumers(m, case.members)
    battery = blocks.storage(m, case.batteries)
    about = {"unit": "kvar", "description": "reactive power"}
    kvar = m.add_variables(-9, 9, m.coords(case.batteries, "battery"), name="kvar", **about)
    rating = case.batteries.charge_power_kw
    m.add_constraints(ecopt.norm(battery.net_power, kvar) <= rating, name="circle", unit="kVA")
    m.maximize(kvar * (case.tariff.buy * m.time.step_hours))
    blocks.retail(m, case.tariff)
    return m


SIZED_LINES = RATED | {
    "lines": [each | {"limit_kva": {"min": 1, "max": 9, "cost_per_kva_year": 300}} for each in LINES]
}
IN_SEQUENCE = {"sequence": [0, 1, 1, 0, 1]}
CHOSEN_PUMP = {
    "power_kw": {"min": 1, "max": 4, "cost_per_kw_year": 90},
    "store_kwh": CHOSEN_KWH | {"fixed_cost_per_year": 40},
}

CATALOGUE = {
    "members": Entry(
        dispatch,
        days({"flexible_kwh": 2, "flexible_kw": 3}, batteries=0, tariff={"peak_charge_per_kw_month": 0.2}),
    ),
    "batteries": Entry(dispatch, days(battery=WEARING), only=("storage", "cycle_degradation")),
    "limits": Entry(
        dispatch,
        days(
            {"shed_price": 0.4, "import_limit_kw": 2.5, "export_limit_kw": 1.5},
            connection=LIMITS,
            batteries=0,
        ),
        only=("connection_limits",),
    ),
    "limits at a price": Entry(
        dispatch,
        days(connection=LIMITS | {"penalty_per_kwh": 0.03}, batteries=0),
        only=("connection_limits",),
    ),
    "voltage": Entry(dispatch, IN_A_BAND, only=("lindistflow",)),
    "ratings": Entry(dispatch, ON_RATED_LINES, only=("line_limit",)),
    "plain voltage": Entry(plain(dispatch), IN_A_BAND, only=("lindistflow",)),
    "phases": Entry(dispatch, [*ON_PHASES, SUNNY_PHASE], only=("lindistflow",)),
    "phase ratings": Entry(dispatch, ON_RATED_PHASES, only=("line_limit",)),
    "plain phases": Entry(
        plain(dispatch), [*ON_PHASES, SUNNY_PHASE, BEHIND_TWO_TRANSFORMERS], only=("lindistflow",)
    ),
    "inverters": Entry(dispatch, STEERED, only=("inverters",), uses=("battery_kvar_fed",)),
    "hosting capacity": Entry(
        partial(hosting_capacity, split="equal"),
        ROOFS,
        only=("equal_parts",),
        skip=("price_scaling",),
        uses=("equal_kwp",),
    ),
    "envelopes": Entry(
        operating_envelopes,
        [ON_PHASES[0], ON_RATED_PHASES[0], ON_RATED_LINES[0] | {"neighbours": BARN}],
        only=("operating_envelopes", "within_export_headroom", "within_import_headroom"),
        skip=("kept_limit", "tighter_limit"),
        uses=("two_way",),
    ),
    "line sizes": Entry(
        dispatch, days(AT_THE_END, feeder=SIZED_LINES, steps=4, batteries=1), only=("sized_line_limit",)
    ),
    "losses": Entry(
        dispatch,
        days(AT_THE_END, feeder=FEEDER | {"behind_meter": True}, steps=4, batteries=1),
        only=("losses_balance",),
    ),
    "plain ratings": Entry(plain(dispatch), ON_RATED_LINES + NEAR_THE_RATING, only=("line_limit",)),
    "battery sizes": Entry(
        dispatch,
        days(battery={"capacity_kwh": CHOSEN_KWH, "power_kw": CHOSEN_KW, "power_per_kwh": 0.6}),
        only=("storage",),
    ),
    "size and wear": Entry(
        dispatch,
        [
            *days(battery=WEARING | {"final_soc": 0.6, "capacity_kwh": CHOSEN_KWH}, batteries=1),
            *days(
                battery=WEARING | {"final_soc": 0.6, "capacity_kwh": CHOSEN_KWH | {"max": 1.6}},
                batteries=1,
                count=1,
            ),
        ],
        only=("cycle_degradation", "final_energy"),
    ),
    "device sizes": Entry(
        dispatch,
        days(
            batteries=0,
            heat_pumps={"tank": PUMPS["tank"] | CHOSEN_PUMP},
            vehicles={
                "car": CAR | {"power_kw": {"min": 1, "max": 4, "cost_per_kw_year": 90}},
            },
        ),
    ),
    "battery site": Entry(
        dispatch,
        days(
            {"bus": "end", "shed_price": 2},
            {"capacity_kwh": CHOSEN_KWH, "power_kw": CHOSEN_KW, "candidate_buses": ["middle", "end"]},
            batteries=1,
            steps=4,
            feeder=FEEDER,
        ),
        only=("battery_sizes",),
    ),
    "pv size": Entry(
        dispatch,
        days({"pv_kwp": {"max": 2, "cost_per_kwp_year": 900}}, batteries=0),
        only=("curtailed_within_pv",),
    ),
    "vehicles": Entry(dispatch, days(batteries=0, vehicles={"car": CAR}), only=("vehicles",)),
    "charger's minima": Entry(
        dispatch,
        days(batteries=0, vehicles={"car": CAR | {"min_power_kw": 2.5, "min_kwh": 4.5}}),
        only=("vehicle_least_power", "vehicle_off", "vehicle_holds_minimum", "vehicle_feeds_above_minimum"),
    ),
    "appliances": Entry(
        dispatch,
        days(
            batteries=0, appliances={"washer": {"profile_kw": [2, 1], "profile_minutes": 30, "runs": [RUN]}}
        ),
        only=("shiftable_loads",),
    ),
    "heat pumps": Entry(dispatch, days(batteries=0, heat_pumps=PUMPS), only=("heat_pumps",)),
    "flexible load": Entry(
        dispatch,
        [*days(FLEXIBLE, batteries=0, steps=8), RISE_SAVES_DROP],
        only=("flexible_load",),
    ),
    "plain flexible load": Entry(
        plain(dispatch),
        [
            *days(FLEXIBLE, batteries=0),
            RISE_SAVES_DROP,
            *days(RINGING | {"load_kw": [3, 1, 1, 3]}, batteries=0, steps=4, count=1),
        ],
        only=("load_floor",),
    ),
    "shed and flexible": Entry(
        dispatch,
        [
            case
            for each in (FLEXIBLE, LINGERING, RINGING)
            for case in days(each | {"shed_price": 0.3}, batteries=0)
        ],
        only=("served_load",),
    ),
    "block offers": Entry(
        partial(market, offers=True),
        [
            *days(FLEXIBLE | {"flexibility_kw": 1.5, "rebound": [0.7]}, batteries=1, steps=4),
            # The battery must give just over half of a block, or the members could overshoot it.
            *(
                days(FLEXIBLE | {"flexibility_kw": kw, "rebound": [0.7]}, batteries=1, steps=4)[0]
                for kw in (0.73, 2)
            ),
        ],
        only=("block_offers",),
        uses=("load_rise", "load_drop", "block_charge", "block_discharge"),
        skip=OWN_PRICES,
    ),
    "no arbitrage": Entry(
        partial(market, arbitrage=False),
        days(steps=4),
        only=(
            "only_in_deficit",
            "only_in_surplus",
            "discharge_only_in_deficit",
            "charge_only_in_surplus",
        ),
    ),
    "no arbitrage with extra demand": Entry(
        partial(market, arbitrage=False),
        [
            *days({"flexible_kwh": 1.5}, steps=4),
            *days({"load_kw": 1, "pv_kw": 1.5, "flexible_kwh": 2, "flexible_kw": 3}, steps=2, count=1),
        ],
        only=("discharge_only_if_short", "discharge_within_shortfall"),
    ),
    "flat offer": Entry(offer, days(steps=4), only=("flat_offer",)),
    "capped offer": Entry(
        partial(offer, most_share=3.0), sunny(), only=("offer_counted", "offer_covered"), uses=("offer",)
    ),
    "one dropout": Entry(
        partial(offer, dropouts=1), sunny(), only=("offer_dropout", "offer_covered"), uses=("offer",)
    ),
    "two dropouts": Entry(
        partial(offer, dropouts=2), sunny(), only=("offer_dropout", "offer_covered"), uses=("offer",)
    ),
    "offer in windows": Entry(partial(offer, windows=2), days(), only=("homes",)),
    # An export limit lowers the baseline, and with it the export that an offer can avoid.
    "downward offer": Entry(
        partial(offer, direction="down"), sunny(), only=("no_burning",), skip=(*STEPWISE, "kept_limit")
    ),
    "mean service": Entry(partial(offer, goal="mean"), days(), only=("mean_service",)),
    "least squares": Entry(
        partial(offer, goal="rms"),
        days(steps=3, count=2) + days(steps=3, count=2, members=OVERSHOOTING),
        only=("rms_deviation",),
        uses=("curtailed",),
    ),
    "own use": Entry(own_use, days(), only=("own_use",), skip=STEPWISE),
    "internal price": Entry(
        partial(community, terms=Terms(deficit_cap=0.0)),
        days({"flexible_kwh": 1, "curtail": False}, batteries=1, steps=3),
        only=("deficit_limit",),
        skip=OWN_PRICES,
    ),
    "static keys": Entry(
        dispatch,
        [*metered("fixed"), STORES_ALL_PV],
        only=("meters", "sharing", "peak_charge"),
        uses=("given", "unclaimed"),
    ),
    "proportional keys": Entry(dispatch, metered("proportional"), only=("sharing",), uses=("unclaimed",)),
    "optimal keys": Entry(
        dispatch, metered("optimal", peaks_net_of_shared=True), only=("sharing",), uses=("given",)
    ),
    "keys by the hour": Entry(
        dispatch,
        [case | {"sharing": case["sharing"] | {"interval_minutes": 60}} for case in metered("optimal")],
        only=("sharing",),
        uses=("given",),
    ),
    "peaks by period": Entry(
        dispatch,
        days(
            batteries=1,
            tariff={
                "periods": {"late": {"hours": ["23:00", "00:30"]}, "rest": {}},
                "fees": {"demand": {"per_kw_month": {"late": 0.4, "rest": 0.1}}},
            },
        ),
        only=("period_peak_charge",),
    ),
    "self-discharge": Entry(
        dispatch, days(battery=WEARING | {"self_discharge_per_hour": 0.05}), only=("energy_balance",)
    ),
    "hybrid inverters": Entry(
        dispatch, [*days({"inverter_kw": 1.5}), STORES_BEHIND_THE_INVERTER], only=("hybrid_inverters",)
    ),
    "capacity fee": Entry(
        dispatch,
        days(batteries=1, steps=8, tariff={"capacity_fee": STEPS}, time=OVER_DAYS),
        only=("capacity_fee",),
    ),
}


def with_initial_charge_as_parameter(case):
    with ecopt.settings(parameters=["initial_soc"]):
        return dispatch(case)


def in_windows(case):
    with ecopt.settings(window_hours=1):
        return dispatch(case)


def evened(case):
    m = Model(case)
    home = blocks.homes(m, case.members, case.batteries)
    even_service(m, home, blocks.flat_offer(m, home.baseline), best_kw=0.5)
    blocks.copper_plate(m)
    return m


# Audited, and tested beside their features. The laws assume one goal on given data, which these lack.
AUDITED_ONLY = {
    "block cuts": Entry(
        partial(market, offers=True, arbitrage=False),
        days(FLEXIBLE | {"flexibility_kw": 1.5}, batteries=1, steps=8),
    ),
    "recovery": Entry(dispatch, days(battery={"min_soc": 0.4, "initial_soc": 0.1, "recover": True})),
    "initial charge": Entry(with_initial_charge_as_parameter, days(battery={"replacement_cost": 200})),
    "even service": Entry(evened, sunny()),
    "sequence": Entry(
        dispatch, days(battery={"initial_soc": None, "replacement_cost": 200}, time=IN_SEQUENCE)
    ),
    "a rest to charge": Entry(
        in_windows, days(batteries=0, vehicles={"car": CAR | {"min_power_kw": 2.5, "discharge_power_kw": 0}})
    ),
    "circles": Entry(circles, days(batteries=1, steps=3, count=2)),
    "DSO's price": Entry(
        partial(priced, cost_alone=99, lowest_price=0, highest_price=0.3),
        days(AT_THE_END, feeder=FEEDER | {"v_min_pu": 0.98, "v_max_pu": 1.02}, steps=4, batteries=1),
    ),
}

LIMIT_LAWS = ("kept_limit", "tighter_limit")  # a limit can make the bills more equal
WRAPPERS = {
    "shared decisions": Scenarios(
        partial(uncertain, factor=2, shared="charge"),
        days(battery={"capacity_kwh": CHOSEN_KWH}, batteries=1, steps=4, count=2),
        only=("shared",),
        uses=("charge",),
    ),
    "risk": Scenarios(
        partial(uncertain, factor=1.2, cvar_weight=0.5, cvar_level=0.5),
        days({"curtail": False}, batteries=0, steps=4),
        only=("cost_at_risk",),
    ),
    "shapley": Entry(partial(bills, rule="shapley"), sunny(), skip=LIMIT_LAWS),
    "nucleolus": Entry(partial(bills, rule="nucleolus"), sunny(), skip=LIMIT_LAWS),
}
EVERY = CATALOGUE | WRAPPERS
MUTATED = [name for name, entry in EVERY.items() if name in CATALOGUE or isinstance(entry, Scenarios)]


# A pattern of mutants that the solver proves equivalent on the cases here, and why they are on any.
HARMLESS = {
    "* bound of battery_power": "at a site, rows hold the power to the same range",
    "double upper bound of ??ports": "the meter's balance implies it, as only one of the two flows runs",
    "double upper bound of *_excess": "it only allows to pay more than is due",
    "double upper bound of segment_drain": "it only allows to pay more than is due",
    "loosen lower bound of monthly_peak": "the peak covers imports, which are not negative",
    "* bound of energy": "with wear or a size to choose, the rows of the segments or of the size imply it",
    "double upper bound of segment_energy": "with a size to choose, the rows of the size imply it",
    "double upper bound of *charge": "with a size to choose, the rows of the size imply it",
    "double upper bound of *_kvar_*": "the rows of the power factor or the rating imply it",
    "loosen lower bound of *_headroom": "it covers the envelope for both ways, which is not negative",
    "* bound of battery_capacity": "at a site, rows hold the capacity to the same range",
    "halve lower bound of appliance_started": "an integer above a half is 1",
    "double upper bound of steered_??ports": "the meter's balance implies it, as only one flow runs",
    "* bound of production": "it equals the sum of the exports",
    "* bound of angle_drop": "only the slack's is bounded, and no row reads it",
    "double upper bound of allocated": "the rows of the use and of the offer imply it",
    "* bound of unc[ol]*ed": "it is what the allocation leaves, which other rows keep in range",
    "double upper bound of given": "no meter gives more than it exports",
    "loosen lower bound of given": "a lower service is only further from the goal",
    "* bound of *_peak_added": "its rows cover the power, and a higher peak only pays more than is due",
    "double upper bound of peak_level": "a higher level only pays more than is due",
    "flip discharge in inverter_input": "a lone battery that discharges is held by the output's row",
    "shift flexible in flexible_budget": "the row sums over all steps",
    "shift voltage_drop in voltage_m??": "the limit is the same in every step",
    "shift energy in energy_within_capacity": "the limit is the same in every step",
    "shift energy in energy_above_minimum": "the limit is the same in every step",
    "shift *charge in *charge_within_*": "the limit is the same in every step",
    "shift segment_energy in segment_width": "the limit is the same in every step",
    "shift counted_service in offer_covered": "the offer is the same in every step",
    "flip *_branch_flow in line_limit": "the polygon is symmetric about both axes",
    "* *charge_only_in_*": "the row for all batteries implies these, which only tighten the relaxation",
    "flip *charge in only_in_*": "the row for each battery, and the meter's balance, imply the original",
    "* block_*charge_in_block": "the block's size implies these rows, which only tighten the relaxation",
}


def reason(mutant):
    return next((why for pattern, why in HARMLESS.items() if fnmatchcase(mutant, pattern)), None)


def reference():
    """Each family under the block that states it, as the first entry that has it does."""
    parts, found = [INTRODUCTION, LEGEND], {}
    with ecopt.settings(voltage_model="squared"):
        linear = [dispatch(Case(**CATALOGUE[name].cases[0])) for name in ("voltage", "ratings", "line sizes")]
    for model in (*linear, *(entry.model for entry in CATALOGUE.values())):
        entries = entries_of(model)
        for each in (each for each in entries if each.traits.block):
            if model in linear and each.traits.block != "lindistflow":
                continue
            own = found.setdefault(each.traits.block, {})
            if each.key not in own:
                own |= {used.key: own.get(used.key, used) for used in with_definitions(each, entries)}
    for block, own in sorted(found.items()):
        ordered = sorted(own.values(), key=lambda each: list(TITLES).index(each.kind))
        rows = ["| Equation | States |", "|---|---|"]
        for number, each in enumerate(ordered, 1):
            unit = f" ({each.traits.unit})" if each.traits.unit not in ("", "1") else ""
            about = f": {each.traits.description}" if each.traits.description else ""
            latex = each.equation.replace("\n", " ")
            latex = rf"\begin{{aligned}} & {latex} \end{{aligned}}" if "&" in latex else latex
            rows.append(f"| ({number}) `{each.name}`{unit}{about} | $`{latex}`$ |")
        symbols = {each.symbol: each.name for entry in ordered for each in entry.quantities if each.name}
        short = [
            f"$`{symbol}`$ `{name}`"
            for symbol, name in symbols.items()
            if name not in symbol.replace("\\_", "_")
        ]
        parts.append(numbered("\n\n".join([f"## `{block}`", "\n".join(rows), "; ".join(short)]), ordered))
    return "\n\n".join(parts) + "\n"


def with_definitions(entry, entries):
    """An entry, and the definitions of the parameters in it."""
    found = [entry]
    for each in found:
        symbols = tuple(f"{used.symbol} =" for used in each.quantities if used.kind == "parameter")
        found += [
            e for e in entries if e.kind == "definition" and e.equation.startswith(symbols) and e not in found
        ]
    return found


def run_mutants(words):
    counts, kinds = Counter(), [word for word in words if word in KINDS] or KINDS
    for name in [word for word in words if word not in KINDS] or MUTATED:
        entry = EVERY[name]
        found = entry.mutate(kinds=kinds)
        print(f"{name}: {str(found).splitlines()[0]}", flush=True)
        counts.update(f"caught by {law}" for law in found.caught.values())
        for mutant in found.equivalent:
            print(f"  equivalent, {mutant}: {reason(mutant) or 'UNEXPLAINED'}")
            counts["equivalent" if reason(mutant) else "unexplained"] += 1
        for mutant in found.survived:
            print(f"  SURVIVED, {mutant}")
            counts["survived"] += 1
    print(f"\n{counts.total()} mutants", *(f"{n:5} {kind}" for kind, n in sorted(counts.items())), sep="\n")
    return bool(counts["unexplained"] + counts["survived"])


if __name__ == "__main__":
    command, *names = sys.argv[1:] or [""]
    if command == "reference":
        REFERENCE.write_text(reference(), encoding="utf-8")
    elif command == "laws":
        for name in names or EVERY:
            print(name, EVERY[name].check(), flush=True)
    else:
        sys.exit(run_mutants(names) if command == "mutants" else __doc__)
