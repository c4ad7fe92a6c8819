import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from check_cases import equipped, least_cost, one_bus, small_case, small_env, total_cost, two_buses

import rruc_agents
from rruc_env import InputError, Operations, Prices, Rules, Security, UnitCommitmentEnv
from rruc_env.bound import lower_bound
from rruc_env.bound.flow_pricing import FlowPricer
from rruc_env.bound.grid import ConvexGrid
from rruc_env.bound.pricing import Offer, Pricer
from rruc_env.bound.schedule import ONE, Schedule
from rruc_env.cli import main
from rruc_env.data.case import Storage
from rruc_env.market.fleet import Fleet, Status


def seeded(quick, total):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, total))]


@pytest.mark.parametrize("seed", seeded(2, 40))
def test_no_sequence_of_actions_beats_the_bound(seed):
    rng = np.random.default_rng(seed)
    prices = Prices(
        shortfall_per_mwh=[2000, 2000, 0, 30][seed % 7 % 4], surplus_per_mwh=[1e4, 20][seed % 5 == 0]
    )
    env = small_env(small_case(seed, odd=seed % 2), rng.uniform(0.2, 1.5, 4), 4, prices=prices)
    on = rng.random(3) < 0.7
    fleet = env.market.fleet
    state = {"on": on, "start_left": rng.integers(0, fleet.start_periods + 1) * ~on}
    state["run_left"] = rng.integers(0, fleet.min_run_periods + 1) * on
    options = {"initial_state": state} if seed % 3 == 1 else None
    bound = lower_bound(env, options=options)
    env.reset(seed=0, options=options)
    assert bound.converged
    assert 0 < bound.lower_bound <= least_cost(env) * (1 + 1e-9)


@pytest.mark.parametrize("seed", seeded(1, 12))
def test_the_bound_holds_with_outages_weather_and_forecast_error(seed):
    operations = Operations(outages={"rate": 0.3, "mean_repair_hours": 1})
    case = small_case(seed, 2)
    env = UnitCommitmentEnv(case=case, operations=operations, periods=5, security=Security(horizon_hours=1))
    bound = lower_bound(env, seed=seed)
    env.reset(seed=seed)
    assert 0 < bound.lower_bound <= least_cost(env) * (1 + 1e-9)


@pytest.mark.parametrize("seed", seeded(2, 30))
def test_the_bound_holds_with_batteries_curves_ramps_to_stop_n_minus_1_and_rules_under_way(seed):
    rng = np.random.default_rng(seed)
    settings = {
        "prices": Prices(stored_per_mwh=[25, 0, 90][seed % 3], shortfall_per_mwh=[2000, 40][seed % 5 == 4]),
        "security": Security(horizon_hours=0.5, n_minus_1=seed % 4 == 3, max_lost_share=0.25),
        "rules": Rules(ramp_to_stop=True),
    }
    case = equipped(small_case(seed, 2, odd=seed % 2), seed)
    env = small_env(case, rng.uniform(0.1, 1.6, 3), 3, costs="exact", **settings)
    fleet, on = env.market.fleet, rng.random(2) < 0.8
    state = {"on": on, "run_left": rng.integers(0, fleet.min_run_periods + 1) * on}
    state |= {"down_left": fleet.min_down_periods * ~on, "starts_left": rng.integers(0, 2, 2)}
    bound = lower_bound(env, options={"initial_state": state})
    env.reset(seed=0, options={"initial_state": state})
    best = least_cost(env)
    assert bound.converged
    assert bound.lower_bound <= best + 1e-9 * abs(best)


def with_battery(case, **columns):
    columns = {"name": ["store"], "bus": 3, "power_mw": 20, "energy_mwh": 40, "initial_level": 0} | columns
    return replace(case, storage=Storage.from_columns(columns))


def test_a_battery_on_a_two_price_day_saves_what_arithmetic_says():
    case = with_battery(one_bus(), charge_efficiency=0.9, discharge_efficiency=1, wear_cost_per_mwh=2)
    env = small_env(case, [0.3] * 4 + [1.0] * 4, 8, prices=Prices(stored_per_mwh=15))
    idle = 30 * 10 + 60 * 10 + 40 * 30
    assert lower_bound(env).lower_bound == pytest.approx(idle + 20 * 10 - 18 * (30 - 2), rel=1e-3)


def test_a_battery_counts_in_security_only_with_the_energy_that_it_keeps():
    """The peak asks 10 MW of the battery, so it may sell only what it holds beyond 10 MWh, until the end."""
    case = with_battery(one_bus(), discharge_efficiency=1, initial_level=0.4)
    security = Security(horizon_hours=0.25, high_margin=0.1, max_lost_share=0)
    env = small_env(case, [2.0], 4, security=security, prices=Prices(stored_per_mwh=0))
    assert lower_bound(env).lower_bound == pytest.approx(60 * 10 + 140 * 30 - (6 + 5) * 30, rel=1e-3)


def test_a_cost_curve_is_bounded_as_it_is_billed():
    case = one_bus()
    case = replace(case, units=replace(case.units, cost_curve=["0:0 20:100 60:1700", ""]))
    assert lower_bound(small_env(case, [1.0], 4, costs="exact")).lower_bound == pytest.approx(
        100 + 80 * 30, rel=1e-3
    )


def test_without_ramps_or_surplus_the_bound_is_the_best_schedule_s_cost():
    case = small_case(2)
    units = replace(case.units, ramp_up_mw_per_min=np.inf, ramp_down_mw_per_min=np.inf, start_minutes=0)
    env = small_env(replace(case, units=units), [0.5, 1.2, 1.2], 3)
    env.reset(seed=0)
    assert lower_bound(env).lower_bound == pytest.approx(least_cost(env), rel=2e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_counts_describe_any_history_of_the_fleet(seed):
    rng, fleet, periods = np.random.default_rng(seed), Fleet(small_case(seed, 5).units), 24
    failed, day = rng.random((periods + 1, 5)) < 0.08, np.arange(periods + 1) // 9
    first = fleet.settled(rng.random(5) < 0.5, fleet.units.p_min_mw, failed[0])
    state = first = first._replace(
        start_left=rng.integers(0, fleet.start_periods + 1) * ~first.on * ~failed[0]
    )
    schedule = Schedule(fleet, first, failed[:-1], day[:-1], np.arange(5))
    counts, plans, history = np.array([first.committed, np.zeros(5)]), [], []
    for t in range(periods):
        plan = fleet.plan(state, fleet.overrule(state, rng.random(5) < 0.5), np.ones(5))
        counts = (counts + np.array([plan.ordered, plan.stopping])) * ~failed[t]
        plans.append((fleet.status(state, plan), plan.start_left, plan.ordered | plan.stopping))
        history.append(counts)
        state = fleet.advance(state, plan, plan.p_low_mw, failed[t + 1], new_day=day[t + 1] > day[t])
    x = np.r_[0, 1, np.stack(history, axis=1).ravel()]
    status, start_left, switches = map(np.array, zip(*plans, strict=True))
    for plus, minus, limit in (schedule.timing, schedule.daily_starts):
        assert (x[plus] - x[minus] <= limit).all()
    assert np.array_equal(schedule.running() @ x, (status == Status.ON).ravel())
    assert np.array_equal(schedule.stopping() @ x, (status == Status.STOPPING).ravel())
    for left in (1, 2):
        assert np.array_equal(schedule.starting(left) @ x, (start_left == left).ravel())
    assert schedule.cost @ x == pytest.approx(switches.sum(axis=0) @ fleet.units.switch_cost)


@pytest.mark.parametrize("seed", range(8))
def test_the_shortest_path_solves_the_linear_program_of_the_rules(seed):
    from scipy.optimize import linprog

    from rruc_env.bound.schedule import difference

    rng, fleet = np.random.default_rng(seed), Fleet(small_case(seed, 4).units)
    failed = rng.random((16, 4)) < 0.1
    state = fleet.settled(rng.random(4) < 0.5, fleet.units.p_max_mw, failed[0])
    state = state._replace(
        run_left=fleet.min_run_periods * state.on, down_left=fleet.min_down_periods * ~state.on
    )
    schedule = Schedule(fleet, state, failed, np.zeros(16, dtype=int), np.arange(4))
    cost, (plus, minus, limit) = rng.normal(size=schedule.size), schedule.timing
    origins, every = schedule.origins(schedule.may_rise), np.arange(schedule.size)
    rules, ties = difference(plus, minus, schedule.size), difference(every, origins, schedule.size)
    bounds = [(0, 0), (ONE, ONE), *[(0, None)] * (schedule.size - 2)]
    assert schedule.cheapest(cost)[0] == pytest.approx(
        linprog(cost, rules, limit, ties, 0 * cost, bounds).fun
    )


@pytest.mark.parametrize("source", ["conic", "conic cut short", "flow", "flow gone wrong"])
def test_the_congestion_rent_holds_at_real_operating_points_whatever_the_solver_did(source):
    case, rng = small_case(3, odd=True), np.random.default_rng(0)
    env = small_env(case, rng.uniform(0.1, 2, 12), 12)
    env.reset(seed=0)
    infos = [env.step(rng.random(3) < 0.7)[4] for _ in range(12)]
    grid, units, limit = ConvexGrid(case, contingency=False), case.units, np.full(8, 1e4)
    pricer = Pricer(case, grid, -limit, limit, 100.0)
    quick = FlowPricer(case, grid, pricer)
    low, high = np.r_[units.p_min_mw, units.q_min_mvar], np.r_[units.p_max_mw, units.q_max_mvar]
    for _ in range(5):
        offer = Offer(low, high, np.zeros(6), rng.uniform(-20, 50, 6), rng.uniform(-10, 50, 8))
        if source.startswith("conic"):
            quote = pricer.quote(offer, 60.0 if source == "conic" else 1e-9)
        else:
            clearing = quick.clear(offer)
            if source != "flow":
                voltage = clearing.voltage * (1 + 0.02j * rng.normal(size=4))
                clearing = clearing._replace(prices=rng.uniform(-50, 50, 8), voltage=voltage)
            quote = quick.quote(clearing)
        for info in infos:
            served = np.r_[info["load_p_mw"] - info["slack_p_mw"], info["load_q_mvar"] - info["slack_q_mvar"]]
            output = np.bincount(pricer.output_rows, np.r_[info["p_mw"], info["q_mvar"]], 8)
            assert quote.prices @ (served - output) <= quote.congestion_rent


@pytest.mark.parametrize(
    "case", [two_buses(), small_case(2, 4), small_case(5, 4)], ids=lambda case: case.name
)
def test_an_ac_optimum_proves_its_own_cost_on_a_congested_grid(case):
    units, buses, limit = case.units, case.buses, np.full(2 * len(case.buses), 1e4)
    grid, free = ConvexGrid(case, contingency=False), np.zeros(len(units))
    pricer = Pricer(case, grid, -limit, limit, 100.0)
    low, high = np.r_[units.p_min_mw, units.q_min_mvar], np.r_[units.p_max_mw, units.q_max_mvar]
    offer = Offer(
        low,
        high,
        np.r_[free, free],
        np.r_[units.cost_b, free],
        1.5 * np.r_[buses.load_p_mw, buses.load_q_mvar],
    )
    quick = FlowPricer(case, grid, pricer)
    clearing = quick.clear(offer)
    prices, congestion_rent = quick.quote(clearing)
    margin = offer.cost_b - prices[pricer.output_rows]
    proven = prices @ offer.load - congestion_rent + np.minimum(margin * low, margin * high).sum()
    assert 0.999 * clearing.cost < proven <= clearing.cost


def test_one_bus_is_bounded_by_its_merit_order():
    bound = lower_bound(small_env(one_bus(), [1.0], 4))
    assert bound.lower_bound == pytest.approx(60 * 10 + 40 * 30, rel=1e-3)


def shipped_agents(env):
    names = ("HoldAgent", "RandomAgent", "PriorityListAgent", "RRUCAgent", "LookaheadAgent")
    return [getattr(rruc_agents, name)(env) for name in names]


def test_every_shipped_agent_costs_more_on_a_small_grid():
    env = small_env(small_case(2, 4), [0.9, 0.95, 1.0, 0.95, 0.9], 6, security=Security(horizon_hours=1))
    costs = [total_cost(env, agent) for agent in shipped_agents(env)]
    assert 0.7 * min(costs) < lower_bound(env).lower_bound <= min(costs)


@pytest.mark.slow
def test_the_minlp_agent_costs_more():
    pytest.importorskip("pyscipopt")
    env = small_env(two_buses(), [0.9, 1.0], 2)
    assert lower_bound(env).lower_bound <= total_cost(env, rruc_agents.MINLPAgent(env, time_limit_s=3))


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["rruc_env/Paper-v0", "rruc_env/Operations-v0"])
def test_every_shipped_agent_costs_more_at_100_buses(env_id):
    env = gym.make(env_id, periods=48)
    costs = [total_cost(env, agent) for agent in shipped_agents(env)]
    assert 0.5 * min(costs) < lower_bound(env, time_limit_s=60).lower_bound <= min(costs)


@pytest.mark.slow
def test_the_bound_holds_on_rts_gmlc(shared_data):
    env = gym.make("rruc_env/Paper-v0", case=shared_data / "rts_gmlc", start="2020-07-10", periods=24)
    cost = total_cost(env, rruc_agents.LookaheadAgent(env))
    assert 0.5 * cost < lower_bound(env, time_limit_s=60).lower_bound <= cost


def test_a_bound_cut_short_stands_and_the_environment_is_untouched():
    env = small_env(small_case(0), [0.5, 0.8], 6)
    env.reset(seed=0)
    env.step(np.ones(3))
    before, early, full = env.snapshot(), lower_bound(env, time_limit_s=1e-6), lower_bound(env)
    assert not early.converged
    assert 0 <= early.lower_bound < full.lower_bound
    assert env.snapshot() == before


def test_a_snapshot_bounds_the_rest_of_its_episode():
    env = small_env(small_case(0), [0.5, 0.8, 1.1], 4)
    env.reset(seed=0)
    env.step(np.ones(3))
    rest = lower_bound(env, options={"snapshot": env.snapshot()}).lower_bound
    assert 0.8 * least_cost(env) < rest <= least_cost(env)


def test_bad_limits_and_sizes_are_refused():
    with pytest.raises(InputError, match="positive number of seconds"):
        lower_bound(small_env(small_case(0), [1], 2), time_limit_s=0)
    with pytest.raises(InputError, match="fewer periods"):
        lower_bound(UnitCommitmentEnv(periods=20_000))


def test_the_command_prints_the_bound(capsys):
    assert main(["bound", "--periods", "1", "--time-limit", "0.5", "--json"]) == 0
    env = gym.make("rruc_env/Paper-v0", periods=1)
    assert (
        0 <= json.loads(capsys.readouterr().out)["lower_bound"] <= total_cost(env, rruc_agents.HoldAgent(env))
    )
