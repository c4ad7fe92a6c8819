"""The `info` of a step. Keys, types and shapes never vary, and no array is shared with the environment."""

from typing import NotRequired, TypedDict

import numpy as np

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.market.fleet import Fleet, FleetState
from rruc_env.market.market import Market, Outcome
from rruc_env.market.storage import mode_bits


class Info(TypedDict):
    """What `step` tells of a period. docs/market.md explains each key."""

    # $ for the period
    operating_cost: float
    total_cost: float
    energy_cost: float
    no_load_cost: float
    switch_cost: float
    storage_cost: float
    imbalance_cost: float
    reactive_cost: float
    security_cost: float
    paper_cost: float
    # violations and verdicts
    shed_mw: float
    surplus_mw: float
    shed_mvar: float
    surplus_mvar: float
    security_shortfall_mw: float
    security_shortfall_mvar: float
    feasible: bool
    secure: bool
    solved: bool
    fallbacks: int
    # with N-1 only
    worst_outage: NotRequired[str]
    outage_shortfall_mw: NotRequired[float]
    outage_shortfall_mvar: NotRequired[float]
    # per bit of the action
    overridden: Bools
    action_mask: Ints
    # units
    starts: int
    stops: int
    commitment: Ints
    status: Ints
    winding_down: Bools
    p_mw: Floats
    q_mvar: Floats
    available_mw: Floats
    # batteries
    storage_mode: Ints
    storage_p_mw: Floats
    storage_q_mvar: Floats
    storage_mwh: Floats
    # buses, branches and areas
    load_p_mw: Floats
    load_q_mvar: Floats
    slack_p_mw: Floats
    slack_q_mvar: Floats
    vm_pu: Floats
    va_deg: Floats
    lmp: Floats
    flow_p_mw: Floats
    flow_mva: Floats
    scenario_load_mw: Floats


def sample_mask(fleet: Fleet, state: FleetState) -> Ints:
    """For `MultiBinary.sample`: 0 where a bit must be 0, 1 where it must be 1, 2 where it is free."""
    off, on = fleet.allowed(state)
    return on.view(np.int8) + (on & off).view(np.int8)


def _missing_and_unwanted(slack: Floats) -> tuple[float, float]:
    if not np.count_nonzero(slack):
        return 0.0, 0.0
    return float(np.maximum(slack, 0.0).sum()), float(np.maximum(-slack, 0.0).sum())


def step_info(
    market: Market,
    state: FleetState,
    request: Bools,
    outcome: Outcome,
    after: FleetState | None = None,
    fallbacks: int = 0,
) -> Info:
    """What came of a request made in `state`, which led to the state `after`."""
    case, plan, dispatch, bill = market.case, outcome.plan, outcome.dispatch, outcome.bill
    verdicts, after = outcome.verdicts.values(), after or state
    band = [np.bincount(case.bus_area, scenario.load_p_mw) for scenario in outcome.contingencies]
    heeded = plan.commitment & ~plan.winding_down
    if len(case.storage):
        heeded = np.concatenate([heeded, mode_bits(plan.storage_mode)])
    shed_mw, surplus_mw = _missing_and_unwanted(dispatch.slack_p_mw)
    shed_mvar, surplus_mvar = _missing_and_unwanted(dispatch.slack_q_mvar)
    info: Info = {
        "operating_cost": bill.operating_cost,
        "total_cost": bill.total_cost,
        "energy_cost": bill.energy_cost,
        "no_load_cost": bill.no_load_cost,
        "switch_cost": bill.switch_cost,
        "storage_cost": bill.storage_cost,
        "imbalance_cost": bill.imbalance_cost,
        "reactive_cost": bill.reactive_cost,
        "security_cost": bill.security_cost,
        "paper_cost": bill.paper_cost,
        "shed_mw": shed_mw,
        "surplus_mw": surplus_mw,
        "shed_mvar": shed_mvar,
        "surplus_mvar": surplus_mvar,
        "security_shortfall_mw": sum(verdict.shortfall_mw for verdict in verdicts),
        "security_shortfall_mvar": sum(verdict.shortfall_mvar for verdict in verdicts),
        "feasible": dispatch.feasible,
        "secure": outcome.secure,
        "solved": dispatch.solved and all(verdict.solved for verdict in verdicts),
        "fallbacks": fallbacks,
        "overridden": heeded != request,
        "action_mask": sample_mask(market.fleet, after),
        "starts": int(np.count_nonzero(plan.ordered)),
        "stops": int(np.count_nonzero(plan.stopping)),
        "commitment": plan.commitment.astype(np.int8),
        "status": market.fleet.status(state, plan),
        "winding_down": plan.winding_down,
        "p_mw": dispatch.p_mw.copy(),
        "q_mvar": dispatch.q_mvar.copy(),
        "available_mw": case.units.p_max_mw * outcome.scenario.share * ~state.failed,
        "storage_mode": plan.storage_mode,
        "storage_p_mw": dispatch.storage_p_mw.copy(),
        "storage_q_mvar": dispatch.storage_q_mvar.copy(),
        "storage_mwh": after.stored_mwh.copy(),
        "load_p_mw": outcome.scenario.load_p_mw,
        "load_q_mvar": outcome.scenario.load_q_mvar,
        "slack_p_mw": dispatch.slack_p_mw.copy(),
        "slack_q_mvar": dispatch.slack_q_mvar.copy(),
        "vm_pu": dispatch.vm_pu.copy(),
        "va_deg": dispatch.va_deg.copy(),
        "lmp": dispatch.lmp.copy(),
        "flow_p_mw": dispatch.flow_p_mw.copy(),
        "flow_mva": dispatch.flow_mva.copy(),
        "scenario_load_mw": np.array(band),
    }
    if outcome.outages is not None:
        worst, failures = outcome.outages.worst, outcome.outages.failures
        info["worst_outage"] = worst.label(case) if worst else ""
        info["outage_shortfall_mw"] = failures[worst].shortfall_mw if worst else 0.0
        info["outage_shortfall_mvar"] = failures[worst].shortfall_mvar if worst else 0.0
    return info
