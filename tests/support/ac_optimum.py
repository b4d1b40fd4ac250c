"""The AC optimum of a balanced case by Ipopt, on the exact branch flow, with none of ecopt's model."""

import casadi as ca
import numpy as np


def ipopt_optimum(case):
    """For load, PV that may be curtailed, cyclic batteries with no wear, and sell up to buy."""
    feeder, members, cells, steps = case.feeder, case.members, case.batteries, len(case.time)
    buses, lines, hours = feeder.bus_index, feeder.lines, case.time.step_hours
    variables, rows = [], []

    def variable(count, least, most, start=0.0):
        made = ca.MX.sym("x", count, steps)
        bounds = (np.broadcast_to(each, (count, steps)).ravel("F") for each in (least, most, start))
        variables.append((ca.vec(made), *bounds))
        return made

    def require(expression, least=0.0):
        rows.append((ca.vec(expression), np.full(expression.numel(), least)))

    def at_buses(devices):
        return (buses.to_numpy()[:, None] == devices.bus.values) * 1.0

    def times(by_row, matrix):
        return ca.diag(ca.DM(by_row)) @ matrix

    def column(array):
        return array.values[:, None]

    def sparse(matrix):
        return ca.sparsify(ca.DM(matrix))

    sunny = members.isel(member=(members.curtail * members.pv_kw).values.any(axis=1))
    curtailed = variable(sunny.sizes["member"], 0, sunny.pv_kw.values)
    charge = variable(cells.sizes["battery"], 0, column(cells.charge_power_kw))
    discharge = variable(cells.sizes["battery"], 0, column(cells.discharge_power_kw))
    stored = variable(
        cells.sizes["battery"], *(column(cells.capacity_kwh * cells[k]) for k in ("min_soc", "max_soc"))
    )
    gain = times(cells.charge_efficiency.values, charge) - times(
        1 / cells.discharge_efficiency.values, discharge
    )
    require(stored - ca.horzcat(stored[:, -1], stored[:, :-1]) - hours * gain)

    def fixed(devices):
        return (
            at_buses(devices)
            @ (devices.load_kw * (1 + 1j * np.tan(np.arccos(devices.power_factor))) - devices.pv_kw).values
        )

    own, others = fixed(members), fixed(case.neighbours)
    decided = sparse(at_buses(sunny)) @ curtailed + sparse(at_buses(cells)) @ (charge - discharge)
    limited = feeder.buses.limited.values[:, None]
    least, most = (
        np.where(limited, column(feeder.buses.v_min_pu), 0),
        np.where(limited, column(feeder.buses.v_max_pu), 2),
    )
    least[0] = most[0] = feeder.slack_voltage_pu
    square = variable(len(buses), least**2, most**2, 1.0)
    kw, kvar = (variable(len(buses) - 1, -np.inf, np.inf) for _ in range(2))
    starts = sparse((lines.parent.values[:, None] == buses.to_numpy()) * 1.0)
    r, x = (lines[key].values * 1e3 / feeder.voltage_v**2 for key in ("r_ohm", "x_ohm"))
    start = times(lines.ratio.values**2, starts @ square)
    current = (kw**2 + kvar**2) / start
    lost, lost_kvar = times(r, current), times(x, current)
    drawn_kw = (own + others).real + decided + times(feeder.buses.shunt_kw.values, square) + starts.T @ kw
    drawn_kvar = (own + others).imag + times(feeder.buses.shunt_kvar.values, square) + starts.T @ kvar
    require(kw - lost - drawn_kw[1:, :])
    require(kvar - lost_kvar - drawn_kvar[1:, :])
    require(square[1:, :] - start + 2 * (times(r, kw) + times(x, kvar)) - times(r**2 + x**2, current))
    for line in np.flatnonzero(np.isfinite(lines.limit_kva.values)).tolist():
        for voltage in (start[line, :], square[line + 1, :]):
            require(current[line, :] * voltage / float(lines.limit_kva[line]) ** 2 - 1, -np.inf)

    imports, exports = (variable(1, 0, np.inf) for _ in range(2))
    metered = drawn_kw[0, :] - others.real.sum(axis=0)[None]
    require(imports - exports - (metered if feeder.behind_meter else ca.sum1(own.real + decided)))
    cost = hours * (imports @ case.tariff.buy.values - exports @ case.tariff.sell.values)

    columns, lower, upper, first = zip(*variables, strict=True)
    problem = {"x": ca.vertcat(*columns), "f": cost, "g": ca.vertcat(*(each for each, _ in rows))}
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0}
    solver = ca.nlpsol("ac", "ipopt", problem, {"ipopt": quiet, "print_time": False})
    bounds = {"lbx": np.concatenate(lower), "ubx": np.concatenate(upper), "x0": np.concatenate(first)}
    found = solver(**bounds, lbg=np.concatenate([each for _, each in rows]), ubg=0)
    if not solver.stats()["success"]:
        raise RuntimeError(solver.stats()["return_status"])
    return float(found["f"])
