"""The MILP agent: its model against the market and enumeration, and its play."""

from dataclasses import replace

import gymnasium as gym
import highspy
import numpy as np
import pytest
from check_cases import equipped, least_cost, small_case, small_env, total_cost
from grids import copper_case

from rruc_agents import MILPAgent, RRUCAgent
from rruc_agents.milp.assets import TimeBlocks
from rruc_agents.milp.model import Model
from rruc_agents.milp.network import DCNetwork
from rruc_agents.milp.planner import stacked
from rruc_agents.milp.program import Program
from rruc_env import InputError, Prices, Security
from rruc_env.data.case import Branches, Buses, Case, Storage, Units

NO_SECURITY = {"prices": Prices(shortfall_per_mwh=0), "security": Security(horizon_hours=0.25)}


def play(env, agent, periods=None):
    obs, _ = env.reset(seed=0)
    agent.reset()
    infos = []
    for _ in range(periods or env.unwrapped.periods):
        obs, *_, info = env.step(agent.act(obs))
        infos.append(info)
    return infos


def copper_plate(seed, periods, **changes):
    """Two units with cost curves and every timing rule, beside a dear one that can do anything."""
    rng = np.random.default_rng(seed)
    units = small_case(seed).units.to_frame().drop(columns="bus").assign(cost_a=0, **changes)
    units.loc[2, ["p_min_mw", "p_max_mw", "cost_b", "must_run"]] = 0, 300, 70, True
    units.loc[2, ["ramp_up_mw_per_min", "ramp_down_mw_per_min"]] = np.inf
    case = copper_case(100, **units.to_dict("series"))
    case = replace(case, units=equipped(case, seed).units)
    env = small_env(case, rng.uniform(0.6, 1.8, periods), periods, costs="exact", **NO_SECURITY)
    fleet, on = env.market.fleet, np.r_[rng.random(2) < 0.5, True]
    left = rng.integers(0, fleet.start_periods + 1) * ~on
    state = {"on": on, "start_left": left, "run_left": fleet.min_run_periods * on}
    env.reset(seed=0, options={"initial_state": state})
    return env


def solved(env, lengths):
    market, blocks = env.market, TimeBlocks(np.cumsum(lengths) - lengths, np.array(lengths), 2)
    expected = stacked([market.scenarios.period(env.episode.actual(int(t))) for t in blocks.first])
    model = Model(market, DCNetwork(env.case), env.state, blocks, expected, [], 0 * expected.load_p_mw)
    assert model.program.solve(model.program.blocks.index("committed"), nodes=1000)
    return model.value("committed").round().astype(int), model.program.cost @ model.program.solution


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(s, marks=pytest.mark.slow) for s in range(4, 24))]
)
def test_the_model_s_optimum_is_the_best_sequence_of_actions(seed):
    """Ramps are left out, as the model would plan the dispatch around them and the market does not."""
    env = copper_plate(seed, 4, ramp_up_mw_per_min=np.inf, ramp_down_mw_per_min=np.inf)
    (actions, cost), best = solved(env, [1] * 4), least_cost(env)
    assert cost == pytest.approx(best, rel=1e-4)
    assert sum(env.step(action)[4]["total_cost"] for action in actions) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_with_slow_ramps_no_sequence_of_actions_beats_the_model(seed):
    env = copper_plate(seed, 3, ramp_up_mw_per_min=0.5, ramp_down_mw_per_min=2.0)
    assert solved(env, [1] * 3)[1] <= least_cost(env) * (1 + 1e-5)


def test_a_slow_unit_rises_at_its_ramp_rate():
    units = {"p_max_mw": [100, 200], "cost_b": [10, 60], "ramp_up_mw_per_min": [2.0, np.inf]}
    env = small_env(copper_case(100, must_run=True, **units), [0.2, 1.0], 4, **NO_SECURITY)
    env.reset(seed=0)
    cheap = 20 + 50 + 80 + 100
    assert solved(env, [1] * 4)[1] == pytest.approx((cheap * 10 + (320 - cheap) * 60) / 4, rel=1e-4)


def test_long_blocks_bill_a_start_as_the_market_does():
    units = {"p_min_mw": [40, 0], "p_max_mw": [50, 200], "cost_b": [10, 60], "cost_c": [80, 0]}
    units |= {"ramp_up_mw_per_min": [1.0, np.inf], "start_minutes": [75, 0], "switch_cost": [100, 0]}
    env = small_env(copper_case(80, must_run=[False, True], **units), [1.0], 16, **NO_SECURITY)
    env.reset(seed=0, options={"initial_state": {"on": [0, 1]}})
    actions, cost = solved(env, [1, 3, 4, 8])
    assert actions.all()
    assert sum(env.step([1, 1])[4]["total_cost"] for _ in range(16)) == pytest.approx(cost, rel=1e-4)


def test_dc_flows_and_losses_are_near_those_of_the_ac_dispatch():
    env = gym.make("rruc_env/Paper-v0", periods=1)
    info = play(env, RRUCAgent(env))[0]
    injections = (np.bincount(env.case.unit_bus, info["p_mw"], 100) - info["load_p_mw"])[None]
    network = DCNetwork(env.case)
    flows, (marginal, constant) = network.flows(injections)[0], network.losses(injections)
    assert abs(flows - env.last.flow_p_mw).max() < 0.06 * abs(flows).max()
    assert (marginal * injections).sum() + constant.sum() == pytest.approx(injections.sum(), rel=0.15)
    nudge = 1.0 * (np.arange(100) == 7)
    assert network.shift_factors(np.arange(len(flows))) @ nudge == pytest.approx(
        network.flows(injections + nudge)[0] - flows
    )


def test_a_battery_s_plan_becomes_modes_that_earn_the_spread():
    storage = {"name": ["store"], "bus": 1, "power_mw": 20, "energy_mwh": 40, "initial_level": 0}
    storage = Storage.from_columns(storage | {"charge_efficiency": 1, "discharge_efficiency": 1})
    case = replace(copper_case(100, p_max_mw=[100, 200], cost_b=[10, 60], must_run=True), storage=storage)
    env = small_env(case, [0.5] * 8 + [1.5] * 8 + [0.5], 16, **NO_SECURITY)
    idle = 2 * (50 * 10 + 100 * 10 + 50 * 60)
    assert total_cost(env, MILPAgent(env)) == pytest.approx(idle - 40 * (60 - 10), rel=1e-4)


def test_n_minus_1_keeps_a_unit_on_behind_a_pair_of_lines():
    buses = Buses.from_columns({"id": [1, 2], "load_p_mw": [0, 80]})
    lines = Branches.from_columns({"bus_fr": [1, 1], "bus_to": 2, "x_pu": 0.1, "rate_mva": 60})
    units = {"name": list("abcd"), "bus": [1, 1, 2, 2], "p_min_mw": 5, "p_max_mw": [150, 150, 40, 40]}
    units |= {
        "q_min_mvar": -30,
        "q_max_mvar": 30,
        "cost_b": [10, 11, 40, 50],
        "cost_c": 100,
        "switch_cost": 50,
    }
    case = Case("pair", buses, lines, Units.from_columns(units))
    for n_minus_1, committed in ((False, [1, 0, 0, 0]), (True, [1, 1, 1, 0])):
        env = small_env(
            case, [1.0], 12, security=Security(horizon_hours=1, max_lost_share=0, n_minus_1=n_minus_1)
        )
        agent = MILPAgent(env)
        assert all(info["secure"] for info in play(env, agent))
        assert agent.schedule.committed[0].round().tolist() == committed


def test_the_toy_day_repeats_is_secure_and_costs_less_than_under_rruc():
    env = gym.make("rruc_env/Toy-v0", split="validation")
    agent = MILPAgent(env)
    first, again = play(env, agent), play(env, agent, periods=24)
    assert [info["total_cost"] for info in first[:24]] == [info["total_cost"] for info in again]
    assert all(info["secure"] and not info["imbalance_cost"] for info in first)
    assert sum(info["total_cost"] for info in first) < total_cost(env, RRUCAgent(env))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Paper-v0", "Operations-v0", "Operations-v1", "RTS-v0"])
def test_it_is_secure_and_no_dearer_than_rruc_on_each_large_task(name, request):
    """RTS-v0's episode is played whole: its first day ends just after stops whose K is earned overnight."""
    own = {"case": request.getfixturevalue("shared_data") / "rts_gmlc"} if name == "RTS-v0" else None
    env = gym.make(f"rruc_env/{name}", **own or {"periods": 96})
    infos = play(env, MILPAgent(env))
    assert all(info["secure"] for info in infos)
    assert sum(info["total_cost"] for info in infos) <= 1.01 * total_cost(env, RRUCAgent(env))


def test_it_solves_after_another_user_of_highs_has_asked_for_more_threads():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.setOptionValue("output_flag", False)
    other.setOptionValue("threads", 2)
    other.maximize(other.addBinary())
    program = Program({"x": (1,)})
    program.cost[1] = 1.0
    program.require(program["x"], 1.5)
    assert program.solve(np.array([1]), nodes=1)
    assert program.solution[1] == pytest.approx(2)


@pytest.mark.parametrize(
    "keywords", [{"nodes": 0}, {"nodes": 2.5}, {"replan_periods": 33}, {"replan_periods": True}]
)
def test_bad_arguments_are_refused_by_name(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        MILPAgent(gym.make("rruc_env/Toy-v0"), **keywords)
