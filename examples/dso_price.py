"""A DSO sets an hourly grid price, so that a battery that seeks its own gain keeps the voltage up."""

import ecopt
from ecopt import blocks

WINTER_EVENING = ["time.start=2015-01-21 14:00", "time.steps=10"]


def priced(case: ecopt.Case, *, highest_price: float, limits: bool = True) -> ecopt.Model:
    m = ecopt.Model(case)
    price = m.add_variables(0, highest_price, [m.time.index], name="grid_price", unit="EUR/kWh")
    with m.level("community"):
        battery = blocks.storage(m, case.batteries)
        blocks.throughput_wear(m, battery, 0.03)
        m.cost("energy", battery.net_energy * case.tariff.buy)
        blocks.internal_trade(m, battery, price)
    blocks.prosumers(m, case.members)
    blocks.distflow(m, case.feeder, voltage_limits=limits)
    m.minimize(price.sum())  # the least signal that works
    return m


def main() -> dict[str, ecopt.Result]:
    case = ecopt.load_scenario("voltage-support", WINTER_EVENING).case
    results = {
        "no price": priced(case, highest_price=0, limits=False).solve(),
        "priced": priced(case, highest_price=0.3).solve(),
    }
    for name, result in results.items():
        hours, price = result.kpis["ac_violation_hours"], result.data.grid_price
        print(name, result, f"{hours:g} hours under the band, at a price of up to {price.max():.3f} EUR/kWh")
    return results


if __name__ == "__main__":
    main()
