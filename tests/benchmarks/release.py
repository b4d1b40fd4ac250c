"""The same work under this ecopt and under the last release, each in a fresh process and with the audit.

ECOPT_DATA=... python tests/benchmarks/release.py PYTHON_OF_THE_RELEASE [ROW ...]

Feeders are linear, as they were in the release.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from time import perf_counter

from measure import peak_megabytes

DAILY = ["options.window_hours=24", "options.look_ahead_hours=12"]
HOURLY = ["options.window_hours=1", "options.look_ahead_hours=23"]
SPRING = ["time.start=2024-04-01 00:00", "time.end=2024-06-01 00:00", "forecast.persistence=day"]
# A scenario with its overrides, or one of support.large_cases with its arguments.
ROWS = {
    "voltage": ("cigre-year/scenario.toml", []),
    "battery": ("street/one-battery.toml", []),
    "rolled": ("street/one-battery.toml", DAILY),
    "daily": ("street/one-battery.toml", [*SPRING, *DAILY]),
    "meter": ("street/one-battery.toml", [*SPRING, *DAILY, "forecast.follow=meter"]),
    "hourly": ("street/one-battery.toml", [*SPRING, *HOURLY, "time.end=2024-04-11 00:00"]),
    "flats": ("norway", ["formulation=dispatch", "options={}"]),
    "levels": ("trilevel/15-bus.toml", []),
    "price": ("dso-price", ["time.steps=1440"]),
    "market": ("riga/scenario.toml", ["time.steps=168"]),
    "offer": ("upward/as-described.toml", []),
    "like": ("homes", [50, 3]),
    "unlike": ("homes", [50, 50]),
    "buses": ("five_batteries", []),
    "town": ("town", []),
}


def run(name):
    import ecopt
    from ecopt.formulations.dispatch import dispatch
    from support import large_cases

    source, changes = ROWS[name]
    if not (source.endswith(".toml") or source in ("norway", "dso-price")):
        case, started = getattr(large_cases, source)(*changes), perf_counter()
        result = dispatch(case).solve(voltage_model="squared")
    else:
        path = Path(os.environ["ECOPT_DATA"], source) if source.endswith(".toml") else source
        scenario = ecopt.load_scenario(path, changes)
        model, started = scenario.options.get("voltage_model", "squared"), perf_counter()
        result = ecopt.run(scenario, voltage_model=model)
    return result.status, result.objective, perf_counter() - started, peak_megabytes()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        print(json.dumps(run(sys.argv[2])))
    elif len(sys.argv) < 2 or "ECOPT_DATA" not in os.environ:
        print("skipped: needs ECOPT_DATA, and the Python of the last release")
    else:
        for name in sys.argv[2:] or ROWS:
            own, released = (
                json.loads(subprocess.check_output([python, __file__, "--run", name]).splitlines()[-1])
                for python in (sys.executable, sys.argv[1])
            )
            runs = (
                f"{each[0]} {each[1]:12.4f} {each[2]:6.2f} s {each[3]:5.0f} MB" for each in (own, released)
            )
            print(f"{name:8}{'  |  '.join(runs)}  |  {own[2] / released[2]:.2f} × the time", flush=True)
