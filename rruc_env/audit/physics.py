"""Balances, flows and limits, by pandapower's power flow.

Every bus is held at its stored voltage. The power that pandapower must then feed in at a bus has to be what
the run says was there, so an error shows at its own bus and not at a distant slack.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from rruc_env.audit.findings import TOLERANCE_MW, Findings, near, within
from rruc_env.data.arrays import Bools, Floats
from rruc_env.data.case import NO_STORAGE, Case
from rruc_env.data.errors import DataWarning
from rruc_env.files.grids.export import to_pandapower
from rruc_env.runs.folder import Run

Complex = NDArray[np.complex128]


class PowerFlow:
    """The grid's admittances as pandapower has them, which give the flows at any voltages.

    The current at a branch's end is linear in its two voltages, so two of pandapower's power flows settle it.
    N-1 needs hundreds of points a period, which would take pandapower itself seconds.
    """

    def __init__(self, case: Case) -> None:
        self._ends = ends = np.array([case.branch_fr, case.branch_to], dtype=int)
        buses, count = len(case.buses), ends.size
        self._gather = csr_array((np.ones(count), (ends.ravel(), np.arange(count))), shape=(buses, count))
        net, turned = _HeldNet(case), np.random.default_rng(0).permutation(np.linspace(-20, 20, buses))
        (drawn, level), (_, skewed) = net.at(np.ones(buses), np.zeros(buses)), net.at(np.ones(buses), turned)
        self._shunts = drawn - self._gather @ level.ravel()
        here = np.exp(1j * np.radians(turned))[ends]
        self._mutual = (np.conj(skewed / here) - np.conj(level) * here) / (here[::-1] - here)
        self._own = np.conj(level) - self._mutual

    def at(self, vm_pu: Floats, va_deg: Floats, in_service: Bools | bool = True) -> tuple[Complex, Complex]:
        """Complex MVA into the grid at each bus, and into each branch at its from and to ends."""
        here = (vm_pu * np.exp(1j * np.radians(va_deg)))[self._ends]
        flows = here * np.conj(self._own * here + self._mutual * here[::-1]) * in_service
        return self._shunts * vm_pu**2 + self._gather @ flows.ravel(), flows


_last_grid: dict[str, PowerFlow] = {}


def power_flow_of(case: Case) -> PowerFlow:
    """The last is kept, since the runs of a benchmark share their grid."""
    grid = f"{case.base_mva!r}{case.buses.to_frame().to_csv()}{case.branches.to_frame().to_csv()}"
    if grid not in _last_grid:
        _last_grid.clear()
        _last_grid[grid] = PowerFlow(case)
    return _last_grid[grid]


class _HeldNet:
    """The case in pandapower, with an external grid at every bus and nothing else."""

    def __init__(self, case: Case) -> None:
        import pandapower as pp

        with warnings.catch_warnings(action="ignore", category=DataWarning):  # only the network is used
            net = to_pandapower(replace(case.with_quadratic_costs(), storage=NO_STORAGE))
        self._case, self._net, branches = case, net, case.branches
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

    def at(self, vm_pu: Floats, va_deg: Floats) -> tuple[Complex, Complex]:
        import pandapower as pp

        net, case = self._net, self._case
        net.ext_grid["vm_pu"], net.ext_grid["va_degree"] = vm_pu, va_deg
        pp.runpp(net, init="dc", calculate_voltage_angles=True, trafo_model="pi", numba=False)
        flows = self._charging * vm_pu[np.array([case.branch_fr, case.branch_to])] ** 2
        for end, (line_end, side) in enumerate((("from", "hv"), ("to", "lv"))):
            flows[end, self._line] += _power(net.res_line, f"_{line_end}")
            flows[end, ~self._line] += _power(net.res_trafo, f"_{side}")
        return _power(net.res_ext_grid, ""), flows


def _power(results: pd.DataFrame, end: str) -> Complex:
    return results[f"p{end}_mw"].to_numpy(float) + 1j * results[f"q{end}_mvar"].to_numpy(float)


def balance_tolerance(case: Case) -> float:
    """In MW. The market's own is set in per unit."""
    return TOLERANCE_MW * max(case.base_mva / 500, 1)


def check_limits(
    case: Case,
    row: int,
    point: tuple[Floats, Floats, Complex],
    findings: Findings,
    in_service: Bools | bool = True,
    prefix: str = "",
) -> None:
    """Of a point's voltages, angles and flows. `prefix` goes before each rule's name."""
    (vm, va, flows), buses, branches, need = point, case.buses, case.branches, findings.require
    low, high = buses.vm_min_pu, buses.vm_max_pu
    detail = "{:.5f} p.u., not {:g} to {:g}"
    need(within(vm, low, high, 1e-6), row, "bus", f"{prefix}voltage", detail, vm, low, high)
    need(np.isfinite(va), row, "bus", f"{prefix}voltage", "the angle is {}", va)
    mva, rate = abs(flows).max(axis=0), branches.rate_mva
    holds = mva <= rate * (1 + 1e-5) + TOLERANCE_MW
    need(holds, row, "branch", f"{prefix}thermal limit", "{:.3f} MVA on a rating of {:g}", mva, rate)
    angle, low, high = va[case.branch_fr] - va[case.branch_to], branches.angle_min_deg, branches.angle_max_deg
    holds = within(angle, low, high, 1e-3) | np.logical_not(in_service)
    need(holds, row, "branch", f"{prefix}angle limit", "{:.3f}°, not {:g} to {:g}", angle, low, high)


def check_physics(run: Run, findings: Findings) -> None:
    power_flow = power_flow_of(run.case)
    for row, solved in enumerate(run.periods["solved"]):
        buses, need = run.buses[row], findings.require
        if not solved and not buses["vm_pu"].any():  # `solved` is also false if only a security test failed
            # There is no power flow to check, and the market's rule is that all load is then shed.
            for shed, load in (("slack_p_mw", "load_p_mw"), ("slack_q_mvar", "load_q_mvar")):
                detail = "with no power flow, {:.3f} is shed of a load of {:.3f}"
                need(near(buses[shed], buses[load]), row, "bus", "blackout", detail, buses[shed], buses[load])
            continue
        vm, va = np.array(buses["vm_pu"]), np.array(buses["va_deg"])
        drawn, flows = power_flow.at(vm, va)
        check_limits(run.case, row, (vm, va, flows), findings)
        _check_balances(run, row, drawn, findings)
        for column, flow in (("flow_p_mw", flows[0].real), ("flow_mva", abs(flows).max(axis=0))):
            stored, detail = (
                run.branches[row][column],
                " is stored as {:.3f}, but the power flow gives {:.3f}",
            )
            need(near(stored, flow), row, "branch", "stored flow", column + detail, stored, flow)


def _check_balances(run: Run, row: int, drawn: Complex, findings: Findings) -> None:
    case, buses, units = run.case, run.buses[row], run.units[row]
    for rule, column, symbol, taken in (
        ("real balance", "p_mw", "MW", drawn.real),
        ("reactive balance", "q_mvar", "MVAr", drawn.imag),
    ):
        given = np.bincount(case.unit_bus, units[column], len(buses)).astype(float)
        given += buses[f"slack_{column}"] - buses[f"load_{column}"]
        if run.storage is not None:
            given += np.bincount(case.storage_bus, run.storage[row][f"storage_{column}"], len(buses))
        detail = f"output less load served is {{:.3f}} {symbol}, but the power flow needs {{:.3f}}"
        findings.require(near(given, taken, balance_tolerance(case)), row, "bus", rule, detail, given, taken)
