"""Random small cases of stores, and one method of the chain held against the plain form."""

import pytest

import ecopt
from ecopt.formulations.dispatch import dispatch


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def battery(rng, wear=False):
    ends = pick(rng, {}, {}, {"initial_soc": 0.4}, {"initial_soc": 0.9, "final_soc": 0.3})
    return {
        "bus": pick(rng, "1", "2"),
        "capacity_kwh": pick(rng, 3, rng.uniform(2, 9)),
        "power_kw": pick(rng, 2, rng.uniform(1, 6)),
        "efficiency": pick(rng, 1, 0.9, rng.uniform(0.8, 1)),
        "min_soc": pick(rng, 0, 0.1),
        **ends,
        **({"replacement_cost": pick(rng, 50, 400), "segments": pick(rng, 2, 5)} if wear else {}),
    }


def case(rng, batteries, steps=16, tariffs=("retail", "spot", "feed-in"), lowest=-0.15, **tables):
    """Prices are rounded, so that steps tie."""
    spot = rng.uniform(lowest, 0.4, steps).round(pick(rng, 1, 3))
    buy, sell = {"retail": (spot + 0.1, spot), "spot": (spot, spot), "feed-in": (spot, 0.08)}[
        pick(rng, *tariffs)
    ]
    member = {
        "bus": "2",
        "load_kw": rng.uniform(0, 4, steps).round(1),
        "pv_kw": rng.uniform(-3, 7, steps).clip(0).round(1),
        "curtail": pick(rng, True, False),
    }
    lines = [{"from": str(n), "to": str(n + 1), "r_ohm": 0.9, "x_ohm": 0.1} for n in range(2)]
    limits = pick(
        rng,
        {},
        {},
        {"connection": {"import_limit_kw": 3.7, "export_limit_kw": 6}},
        {"feeder": {"voltage_v": 400, "slack": "0", "lines": lines, "v_min_pu": 0.955}},
    )
    return ecopt.Case(
        time={"start": "2026-01-31 12:00", "step_minutes": pick(rng, 30, 60), "steps": steps},
        tariff={"buy": buy, "sell": sell, **tables.pop("tariff", {})},
        members={"a": member},
        batteries={f"b{number}": each for number, each in enumerate(batteries)},
        **{**limits, **tables},
    )


def equals_plain(method, case, formulation=dispatch):
    """Returns the method's result. A feeder is also held in the AC flow, which settles to six digits."""
    for model, rel in [("squared", 0), *([] if case.feeder is None else [("ac-safe", 1e-6)])]:
        with ecopt.settings(voltage_model=model):
            found = formulation(case).solve(methods=[method])
            with ecopt.settings(plain=True):
                plain = formulation(case).solve()
        assert (found.status, found.ok) == (plain.status, plain.ok)
        assert found.objective == pytest.approx(plain.objective, rel=rel, abs=2e-6, nan_ok=True)
    return found
