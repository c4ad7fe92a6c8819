"""What `rruc-tuned` and `lookahead` do beyond RRUC, on cases whose best play is plain."""

from dataclasses import replace

import numpy as np
import pytest
from grids import copper_case, load_series

from rruc_agents import LookaheadAgent, RRUCAgent, TunedRRUCAgent
from rruc_env import Rules, Security, UnitCommitmentEnv
from rruc_env.data.case import Storage


def played(kind, case, factors, periods, on, **keywords):
    security = Security(horizon_hours=1, max_lost_share=0)
    env = UnitCommitmentEnv(
        case=case, load=load_series(case, factors), periods=periods, security=security, **keywords
    )
    agent, (obs, _) = kind(env), env.reset(seed=0, options={"initial_state": {"on": on}})
    infos = []
    for _ in range(periods):
        obs, *_, info = env.step(agent.act(obs))
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


@pytest.mark.parametrize(("kind", "least_saving"), [(LookaheadAgent, 2000), (TunedRRUCAgent, 1000)])
def test_batteries_buy_at_night_and_sell_at_the_peak(kind, least_saving):
    store = {"name": ["store"], "bus": 1, "power_mw": 20, "energy_mwh": 80, "initial_level": 0.3}
    case = copper_case(100, p_max_mw=[100, 200], cost_b=[10, 60], must_run=True)
    case, day = (
        replace(case, storage=Storage.from_columns(store)),
        1 - 0.5 * np.cos(np.arange(480) * np.pi / 48),
    )
    ours, held = (played(agent, case, day, 72, [1, 1]) for agent in (kind, RRUCAgent))
    p_mw = ours["storage_p_mw"][:, 0]
    assert not held["storage_p_mw"].any()
    assert (day[:72][p_mw < 0] < 1).all()
    assert (day[:72][p_mw > 0] > 1).all()
    assert ours["total_cost"].sum() < held["total_cost"].sum() - least_saving


def test_lookahead_brings_down_a_unit_that_is_cheap_to_dispatch_and_dear_to_keep():
    units = {
        "p_min_mw": [10, 0],
        "p_max_mw": [100, 200],
        "cost_b": [10, 20],
        "cost_c": [3000, 0],
        "switch_cost": 100,
    }
    case = copper_case(100, ramp_down_mw_per_min=[1, 99], **units)
    ours = played(LookaheadAgent, case, [1.0] * 12, 12, [1, 1], rules=Rules(ramp_to_stop=True))
    assert ours["p_mw"][:7, 0] == pytest.approx([85, 70, 55, 40, 25, 10, 0], abs=0.01)
    assert ours["secure"].all()


def test_tuned_rounds_to_the_small_unit_where_rruc_rounds_up_the_large_one():
    units = {
        "p_min_mw": [0, 50, 5],
        "p_max_mw": [100, 400, 30],
        "cost_b": [10, 30, 35],
        "cost_c": [0, 800, 100],
    }
    case = copper_case(99, switch_cost=[9000, 4000, 500], **units)
    ours, theirs = (played(kind, case, [1.0] * 8, 8, [1, 0, 0]) for kind in (TunedRRUCAgent, RRUCAgent))
    assert (ours["commitment"][-1].tolist(), theirs["commitment"][-1].tolist()) == ([1, 0, 1], [1, 1, 0])
    assert ours["secure"].all()
    assert ours["total_cost"].sum() < theirs["total_cost"].sum()


def test_tuned_gives_up_an_inflexible_unit_when_nothing_else_serves_both_scenarios():
    """The scenarios are 98 and 105 MW, which no commitment with the unit of 96 to 100 MW serves."""
    units = {"p_min_mw": [96, 20, 20], "p_max_mw": [100, 60, 60], "cost_b": [5, 30, 31]}
    case = copper_case(100, switch_cost=[1500, 100, 100], **units)
    ours = played(TunedRRUCAgent, case, [1.0] * 8, 4, [1, 1, 1])
    assert ours["commitment"][-1].tolist() == [0, 1, 1]
    assert ours["secure"].all()
