"""Balances, flows and limits, by pandapower's power flow.

Every bus is held at its stored voltage. The power that pandapower must then feed in at a bus has to be what
the run says was there, so an error shows at its own bus and not at a distant slack.
"""

from typing import Any

import numpy as np

from rruc_env.audit.findings import TOLERANCE_MW, Findings, near, within
from rruc_env.data.case import Case
from rruc_env.files.grids.export import to_pandapower
from rruc_env.runs.folder import Run


class PowerFlow:
    def __init__(self, case: Case) -> None:
        import pandapower as pp

        self._case, self._net = case, to_pandapower(case)
        net, branches = self._net, case.branches
        net.gen["in_service"] = net.load["in_service"] = False
        pp.create_ext_grid(net, case.buses.id[0])
        net.ext_grid = (
            net.ext_grid.loc[[0] * len(case.buses)].reset_index(drop=True).assign(bus=case.buses.id)
        )
        # With no bus left to solve for, pandapower would ignore the angles. Give it an idle one.
        spare = pp.create_bus(net, case.buses.base_kv[0])
        pp.create_impedance(net, case.buses.id[0], spare, rft_pu=0.0, xft_pu=0.1, sn_mva=case.base_mva)
        same_kv = case.buses.base_kv[case.branch_fr] == case.buses.base_kv[case.branch_to]
        self._line = same_kv & (branches.tap == 1) & (branches.shift_deg == 0)
        # The net keeps a transformer's charging in shunts, but it counts against the transformer's rating.
        charging = (branches.g_pu - 1j * branches.b_pu) * case.base_mva / 2 * ~self._line
        self._charging = np.array([charging / branches.tap**2, charging])

    def at(self, vm_pu: Any, va_deg: Any) -> tuple[Any, Any]:
        """Complex MVA into the grid at each bus, and into each branch at its from and to ends."""
        import pandapower as pp

        net, case = self._net, self._case
        net.ext_grid["vm_pu"], net.ext_grid["va_degree"] = vm_pu, va_deg
        pp.runpp(net, init="dc", calculate_voltage_angles=True, trafo_model="pi", numba=False)
        flows = self._charging * vm_pu[np.array([case.branch_fr, case.branch_to])] ** 2
        for end, (line_end, side) in enumerate((("from", "hv"), ("to", "lv"))):
            flows[end, self._line] += _power(net.res_line, f"_{line_end}")
            flows[end, ~self._line] += _power(net.res_trafo, f"_{side}")
        return _power(net.res_ext_grid, ""), flows


def _power(results: Any, end: str) -> Any:
    return results[f"p{end}_mw"].to_numpy(float) + 1j * results[f"q{end}_mvar"].to_numpy(float)


def check_physics(run: Run, findings: Findings) -> None:
    case, power_flow = run.case, PowerFlow(run.case)
    for row, solved in enumerate(run.periods["solved"]):
        buses, need = run.buses[row], findings.require
        if not solved and not buses["vm_pu"].any():  # `solved` is also false if only a security test failed
            # There is no power flow to check, and the market's rule is that all load is then shed.
            for shed, load in (("slack_p_mw", "load_p_mw"), ("slack_q_mvar", "load_q_mvar")):
                detail = "with no power flow, {:.3f} is shed of a load of {:.3f}"
                need(near(buses[shed], buses[load]), row, "bus", "blackout", detail, buses[shed], buses[load])
            continue
        vm, va, limits = (
            np.array(buses["vm_pu"]),
            np.array(buses["va_deg"]),
            (case.buses.vm_min_pu, case.buses.vm_max_pu),
        )
        need(within(vm, *limits, 1e-6), row, "bus", "voltage", "{:.5f} p.u., not {:g} to {:g}", vm, *limits)
        need(np.isfinite(va), row, "bus", "voltage", "the angle is {}", va)
        if np.isfinite([vm, va]).all() and vm.min() > 0:
            drawn, flows = power_flow.at(vm, va)
            _check_balances(run, row, drawn, findings)
            _check_branches(run, row, flows, findings)


def _check_balances(run: Run, row: int, drawn: Any, findings: Findings) -> None:
    case, buses, units = run.case, run.buses[row], run.units[row]
    for rule, column, symbol, taken in (
        ("real balance", "p_mw", "MW", drawn.real),
        ("reactive balance", "q_mvar", "MVAr", drawn.imag),
    ):
        given = np.bincount(case.unit_bus, units[column], len(buses))
        given += buses[f"slack_{column}"] - buses[f"load_{column}"]
        detail = f"output less load served is {{:.3f}} {symbol}, but the power flow needs {{:.3f}}"
        tolerance = TOLERANCE_MW * max(case.base_mva / 500, 1)  # the market's own is set in per unit
        findings.require(near(given, taken, tolerance), row, "bus", rule, detail, given, taken)


def _check_branches(run: Run, row: int, flows: Any, findings: Findings) -> None:
    case, stored, va = run.case, run.branches[row], run.buses[row]["va_deg"]
    need, mva, rate = findings.require, abs(flows).max(axis=0), case.branches.rate_mva
    holds = mva <= rate * (1 + 1e-5) + TOLERANCE_MW
    need(holds, row, "branch", "thermal limit", "{:.3f} MVA on a rating of {:g}", mva, rate)
    angle = va[case.branch_fr] - va[case.branch_to]
    limits = case.branches.angle_min_deg, case.branches.angle_max_deg
    need(
        within(angle, *limits, 1e-3),
        row,
        "branch",
        "angle limit",
        "{:.3f}°, not {:g} to {:g}",
        angle,
        *limits,
    )
    for column, flow in (("flow_p_mw", flows[0].real), ("flow_mva", mva)):
        detail = column + " is stored as {:.3f}, but the power flow gives {:.3f}"
        need(near(stored[column], flow), row, "branch", "stored flow", detail, stored[column], flow)
