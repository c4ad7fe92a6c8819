"""The `info` of a step. Keys, types and shapes never vary, and no array is shared with the environment."""

from typing import Any

import numpy as np

from rruc_env.data.arrays import Bools, Ints
from rruc_env.market.fleet import Fleet, FleetState
from rruc_env.market.market import Market, Outcome


def sample_mask(fleet: Fleet, state: FleetState) -> Ints:
    """For `MultiBinary.sample`: 0 where a unit must be off, 1 where it must be on, 2 where it is free."""
    return (fleet.may_be_on(state) * (1 + fleet.may_be_off(state))).astype(np.int8)


def step_info(market: Market, state: FleetState, request: Bools, outcome: Outcome) -> dict[str, Any]:
    """What came of a request made in `state`."""
    case, plan, dispatch, bill = market.case, outcome.plan, outcome.dispatch, outcome.bill
    low, high = outcome.low, outcome.high
    band = [np.bincount(case.bus_area, scenario.load_p_mw) for scenario in outcome.contingencies]
    return {
        "operating_cost": bill.operating_cost,
        "total_cost": bill.total_cost,
        **bill._asdict(),
        "shed_mw": float(np.maximum(dispatch.slack_p_mw, 0.0).sum()),
        "surplus_mw": float(np.maximum(-dispatch.slack_p_mw, 0.0).sum()),
        "shed_mvar": float(np.maximum(dispatch.slack_q_mvar, 0.0).sum()),
        "surplus_mvar": float(np.maximum(-dispatch.slack_q_mvar, 0.0).sum()),
        "security_shortfall_mw": low.shortfall_mw + high.shortfall_mw,
        "security_shortfall_mvar": low.shortfall_mvar + high.shortfall_mvar,
        "feasible": dispatch.feasible,
        "secure": outcome.secure,
        "solved": dispatch.solved and low.solved and high.solved,
        "commitment": plan.commitment.astype(np.int8),
        "overridden": plan.commitment != request,
        "status": market.fleet.status(state, plan),
        "starts": int(plan.ordered.sum()),
        "stops": int(plan.stopping.sum()),
        "p_mw": dispatch.p_mw.copy(),
        "q_mvar": dispatch.q_mvar.copy(),
        "available_mw": case.units.p_max_mw * outcome.scenario.share * ~state.failed,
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
