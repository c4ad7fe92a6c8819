"""The bill and the other totals of periods.csv, worked out again from the units and buses."""

import numpy as np

from rruc_env.audit.findings import HOURS, ON, STARTING, STOPPING, TOLERANCE_MW, Findings, near
from rruc_env.audit.rules import orders
from rruc_env.audit.storage import storage_cost
from rruc_env.data.arrays import Floats
from rruc_env.data.case import Units
from rruc_env.runs.folder import Run


def _hourly_costs(units: Units, p_mw: Floats) -> tuple[Floats, Floats]:
    """$/h for energy, periods × units, and each unit's no-load cost. A curve is the highest of its lines."""
    energy, no_load = units.cost_a * p_mw**2 + units.cost_b * p_mw, units.cost_c.copy()
    for unit in np.flatnonzero(units.cost_curve != ""):
        mw, cost = np.array([point.split(":") for point in units.cost_curve[unit].split()], float).T
        slopes = np.maximum.accumulate(np.diff(cost) / np.diff(mw))  # rounded points may dip by a hair
        intercepts = cost[0] + np.cumsum(slopes * np.diff(mw)) - slopes * mw[1:]
        no_load[unit] = intercepts[0]
        energy[:, unit] = (intercepts + slopes * p_mw[:, [unit]]).max(axis=1) - intercepts[0]
    return energy, no_load


def _slack_totals(run: Run) -> dict[str, Floats]:
    p, q = run.buses["slack_p_mw"], run.buses["slack_q_mvar"]
    parts = {"shed_mw": p, "surplus_mw": -p, "shed_mvar": q, "surplus_mvar": -q}
    return {name: np.maximum(slack, 0).sum(axis=1) for name, slack in parts.items()}


def _costs(run: Run, slack: dict[str, Floats], shortfall: Floats) -> dict[str, Floats]:
    units, prices, p, status = run.case.units, run.prices, run.units["p_mw"], run.units["status"]
    energy, no_load = (HOURS * cost for cost in _hourly_costs(units, p))
    on = status == ON
    operating = {
        "energy_cost": energy.sum(axis=1),
        "no_load_cost": (on | (p != 0)) @ no_load,
        "switch_cost": (orders(run) | (status == STOPPING)) @ units.switch_cost,
        "storage_cost": storage_cost(run),
    }
    imbalance = prices.shed_per_mwh * slack["shed_mw"] + prices.surplus_per_mwh * slack["surplus_mw"]
    violations = {
        "imbalance_cost": HOURS * imbalance,
        "reactive_cost": HOURS * prices.reactive_per_mvarh * (slack["shed_mvar"] + slack["surplus_mvar"]),
        "security_cost": HOURS * prices.shortfall_per_mwh * shortfall
        + prices.insecure_per_period * (shortfall > 0),
    }
    return {
        **operating,
        **violations,
        "operating_cost": np.sum([*operating.values()], axis=0),
        "total_cost": np.sum([*operating.values(), *violations.values()], axis=0),
        "paper_cost": ((energy + no_load) * on).sum(axis=1) + operating["switch_cost"],
    }


def check_bill(run: Run, findings: Findings) -> None:
    def stored(column: str) -> Floats:
        return run.periods[column].to_numpy(dtype=float)

    def expect(rule: str, columns: dict[str, Floats]) -> None:
        for column, due in columns.items():
            holds = near(stored(column), due, 1e-4 + 1e-9 * abs(due))
            findings.require_column(
                holds, column, rule, "stored as {:,.4f}, but is {:,.4f}", stored(column), due
            )

    slack = _slack_totals(run)
    shortfall_mw, shortfall_mvar = stored("security_shortfall_mw"), stored("security_shortfall_mvar")
    shortfall = abs(shortfall_mw) + abs(shortfall_mvar)
    expect("bill", _costs(run, slack, shortfall))
    counts = {"starts": orders(run).sum(axis=1), "stops": (run.units["status"] == STOPPING).sum(axis=1)}
    expect("total", slack | counts)
    for column, violation in (("feasible", sum(slack.values())), ("secure", shortfall)):
        # `solved` covers all three solves of the period, so where it is false either verdict may be too.
        holds = np.where(stored(column), violation == 0, (violation > 0) | (stored("solved") == 0))
        findings.require_column(
            holds, column, "verdict", "stored as {:.0f} with {:.3f} of slack", stored(column), violation
        )
    _check_capacity(run, shortfall_mw, findings)
    _check_clock(run, findings)


def _check_capacity(run: Run, shortfall_mw: Floats, findings: Findings) -> None:
    """Even without a witness, capacity alone sets a least shortfall."""
    case = run.case
    if (
        min(
            values.min(initial=0)
            for values in (case.branches.r_pu, case.branches.g_pu, case.buses.shunt_g_mw)
        )
        < 0
    ):
        return  # such a grid can make power
    capacity = np.isin(run.units["status"], (STARTING, ON)) @ np.maximum(case.units.p_max_mw, 0)
    missing = run.areas["high_load_mw"].sum(axis=1) - capacity - case.storage.power_mw.sum()
    holds = shortfall_mw >= missing - TOLERANCE_MW * len(case.buses)
    detail = "stored as {:.3f}, but the committed units are {:.3f} MW short of the peak scenario"
    findings.require_column(holds, "security_shortfall_mw", "security", detail, shortfall_mw, missing)


def _check_clock(run: Run, findings: Findings) -> None:
    steps, numbers = np.arange(len(run.periods)), run.periods.index.to_numpy()
    holds = numbers == numbers[0] + steps
    findings.require_column(holds, "period", "clock", "numbered {}", numbers)
    holds = np.asarray((run.times - run.times[0]).total_seconds()) == steps * HOURS * 3600
    findings.require_column(
        holds, "time", "clock", "{} is out of step with the first period", run.periods["time"]
    )
