"""The lookahead agent: its schedules against the market's rules, its cuts against AC solves, and its play."""

import copy
import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from check_cases import small_case, small_env, total_cost
from tooling_helpers import OPERATIONS, PAPER, small_task, triangle

from rruc_agents import HoldAgent, LookaheadAgent, RRUCAgent
from rruc_agents.lookahead.cuts import Subproblem
from rruc_agents.lookahead.horizon import block_rules, block_starts, periods_to_midnight, worst_periods
from rruc_agents.lookahead.search import OFF, ON, STARTING, Costs, improve, nearest_legal, schedule_cost
from rruc_env import Security
from rruc_env.data.series import WINDOW
from rruc_env.market.fleet import Fleet
from rruc_env.market.merit import settle
from rruc_env.market.shield import repair


def play(env, agent, seed=0):
    """Each key of `info`, stacked over the episode."""
    obs, _ = env.reset(seed=seed)
    agent.reset()
    infos, truncated = [], False
    while not truncated:
        obs, _, _, truncated, info = env.step(agent.act(obs))
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


def follow(fleet, state, requests):
    """The schedule that the market's own rules make of requests (periods × units), and the state after it."""
    columns, share = [], np.ones(len(state.on))
    for request in requests:
        plan = fleet.plan(state, fleet.overrule(state, np.asarray(request, dtype=bool)), share)
        columns.append(np.select([plan.running, plan.commitment], [ON, STARTING], OFF))
        state = fleet.advance(state, plan, fleet.units.p_min_mw, state.failed, new_day=True)
    return np.ascontiguousarray(np.transpose(columns), dtype=np.int8), state


def random_fleet(rng, units):
    minutes = {name: 15 * rng.integers(0, 4, units) for name in ("min_run", "min_down", "start")}
    table = replace(
        small_case(0, units).units, **{f"{name}_minutes": value for name, value in minutes.items()}
    )
    fleet = Fleet(table)
    state = fleet.settled(rng.random(units) < 0.5, table.p_min_mw, np.zeros(units, dtype=bool))
    return fleet, follow(fleet, state, rng.random((3, units)) < 0.5)[1]


def one_subproblem(empty, gain, switch):
    units, blocks = len(gain), len(empty)
    return Costs(
        empty=empty,
        gain=gain,
        share=np.ones((1, blocks, units)),
        first_cut=np.array([0, empty.shape[1]]),
        counts_from=np.array([ON]),
        weight=np.ones((1, blocks)),
        fine=np.zeros((1, blocks)),
        switch=np.full((units, blocks), float(switch)),
        credit=np.zeros((units, blocks)),
    )


@pytest.mark.parametrize("seed", range(5))
def test_legal_schedules_are_exactly_those_of_the_market(seed):
    rng = np.random.default_rng(seed)
    fleet, state = random_fleet(rng, 30)
    rules = block_rules(fleet, state, np.arange(16), midnight=1)
    played, _ = follow(fleet, state, rng.random((16, 30)) < 0.5)
    assert np.array_equal(nearest_legal(rules, played), played)
    mended = nearest_legal(rules, rng.integers(0, 3, (30, 16), dtype=np.int8))
    assert np.array_equal(follow(fleet, state, mended.T != OFF)[0], mended)


@pytest.mark.parametrize("seed", range(12))
def test_one_unit_gets_the_best_of_all_its_schedules(seed):
    rng, periods = np.random.default_rng(seed), 7
    fleet, state = random_fleet(rng, 1)
    empty, gain, switch = rng.normal(0, 1e6, (periods, 3)), np.array([[-1e6, 0, 1e6]]), 1e5

    def bill(schedule):
        switches = np.count_nonzero(np.diff(np.r_[state.committed, schedule[0] != OFF]))
        return (empty - (schedule.T == ON) * gain).max(axis=1).sum() + switch * switches

    every = [follow(fleet, state, requests)[0] for requests in itertools.product([[0], [1]], repeat=periods)]
    costs, rules = (
        one_subproblem(empty, gain, switch),
        block_rules(fleet, state, np.arange(periods), midnight=1),
    )
    found = improve(costs, rules, max(every, key=bill), np.arange(0), 5)
    assert schedule_cost(costs, rules, found) == pytest.approx(bill(found))
    assert bill(found) == pytest.approx(min(map(bill, every)))


def test_a_flip_finds_the_exchange_that_single_moves_miss():
    """One of two units must run. The second is cheaper, and both together are dearest."""
    fleet = Fleet(small_case(0, 2).units)
    state = fleet.settled(np.array([True, False]), fleet.units.p_min_mw, np.zeros(2, dtype=bool))
    rules = block_rules(fleet, state, np.arange(20), midnight=1)
    costs = one_subproblem(np.tile([0.0, 1e5], (20, 1)), np.array([[-900.0, 1e5], [-500.0, 1e5]]), switch=100)
    held = follow(fleet, state, [state.on] * 20)[0]
    assert np.array_equal(improve(costs, rules, held, np.arange(0), 5), held)
    assert improve(costs, rules, held, np.arange(2), 5)[:, -1].tolist() == [OFF, ON]


def test_long_blocks_stay_put_and_see_the_peak_between_their_ends():
    for period in range(8):
        assert set(block_starts(period)[5:]) - {0} <= set(block_starts(period + 1) + 1)
    series, starts = np.zeros(WINDOW), block_starts(0)
    series[[22, 250]] = 1, 2
    assert starts[worst_periods(series, starts, 1) == 22].tolist() == [20]
    assert starts[worst_periods(series, starts, 12) == 22].tolist() == [8, 12, 16, 20]
    assert set(worst_periods(series, starts, WINDOW)) == {250}


def test_midnight_is_read_from_the_clock():
    env = small_env(triangle(), [0.5], 3, start="2025-01-06 23:30")
    observations = [env.reset(seed=0)[0], *(env.step(np.ones(4))[0] for _ in range(3))]
    assert [periods_to_midnight(obs["clock"]) for obs in observations] == [2, 1, 96, 95]


@pytest.mark.parametrize("env_id", [PAPER, OPERATIONS])
def test_a_cut_is_exact_where_it_was_made_and_a_floor_elsewhere(env_id):
    env = gym.make(env_id).unwrapped
    state, forecast = env.observer.decode(env.reset(seed=1)[0])
    market, rng = env.market, np.random.default_rng(0)
    subproblem = Subproblem(market, np.ones(len(env.case.buses)), capacity=4, priced=True)

    def by_cut_and_by_market(on, period):
        empty, gain, share = subproblem.table(forecast.at(slice(period, period + 1)))
        _, dispatch = settle(market, on, state.failed, forecast.at(period))
        assert dispatch.feasible
        return (empty - (share * on) @ gain).max(), env.case.units.hourly_cost(dispatch.p_mw) @ on

    subproblem.learn(state.on, forecast.at(70), b"")
    cut, true = by_cut_and_by_market(state.on, 70)
    assert cut == pytest.approx(true, rel=1e-4)
    for period in range(66, 74):
        cut, true = by_cut_and_by_market(
            state.on | (rng.random(len(state.on)) < 0.05) & ~state.failed, period
        )
        assert 0.85 * true < cut < 1.001 * true


def test_it_stops_a_unit_whose_switch_cost_takes_hours_to_earn_back():
    case = triangle(cost_b=[25, 15, 40, 45], cost_c=[400, 50, 50, 50], p_max_mw=[200, 300, 80, 80])
    env = small_env(case, [0.6], 24)
    obs, _ = env.reset(seed=0)
    for _ in range(5):
        obs, *_ = env.step(np.array([1, 1, 0, 0]))
    assert obs["on"][0]
    totals = []
    for kind in (LookaheadAgent, RRUCAgent):
        twin, agent, seen, total = copy.deepcopy(env), kind(env), obs, 0.0
        for _ in range(19):
            seen, _, _, _, info = twin.step(agent.act(seen))
            total += info["total_cost"]
        totals.append((total, seen["on"][0]))
    (ours, ours_on), (theirs, theirs_on) = totals
    assert (ours_on, theirs_on) == (0, 1)
    assert ours < theirs


def test_it_starts_a_slow_unit_in_time_for_a_peak_that_the_security_test_cannot_see():
    case = triangle(start_minutes=[60, 180, 180, 180], ramp_up_mw_per_min=20, p_min_mw=1)
    env = small_env(case, np.r_[np.full(22, 0.4), 1.45], 26)
    played = play(env, LookaheadAgent(env))
    assert played["feasible"].all()
    assert played["secure"].all()
    assert not played["starts"][:4].any()
    assert not play(env, RRUCAgent(env))["feasible"].all()


def test_the_guard_takes_back_a_stop_that_the_ramps_cannot_cover():
    env = small_env(triangle(ramp_up_mw_per_min=0.5, ramp_down_mw_per_min=20), [0.5], 4)
    state, forecast = env.observer.decode(env.reset(seed=0)[0])
    state = env.market.fleet.settled(np.array([1, 1, 0, 0]) == 1, np.array([35.0, 40, 0, 0]), state.failed)
    wanted = np.array([1, 0, 0, 0]) == 1
    assert not env.market.clear(state, wanted, forecast.at(0), forecast).dispatch.feasible
    assert repair(env.market, state, forecast, wanted).tolist() == [True, True, False, False]


def test_an_episode_repeats_exactly_after_another():
    env = small_task(periods=24)
    agent = LookaheadAgent(env)
    first, _, again = (play(env, agent, seed)["commitment"] for seed in (3, 4, 3))
    assert np.array_equal(first, again)
    assert len(np.unique(first, axis=0)) > 1


@pytest.mark.parametrize("seed", range(8))
def test_it_keeps_the_rules_on_odd_grids_even_where_no_commitment_is_secure(seed):
    load = 0.7 + 0.5 * np.sin(np.arange(60) / 4 + seed)
    env = small_env(small_case(seed, 4, odd=seed % 2), load, 16, security=Security(horizon_hours=1))
    played = play(env, LookaheadAgent(env))
    assert not played["overridden"].any()
    assert played["total_cost"].sum() < 1.05 * total_cost(env, HoldAgent(env))


def test_a_case_with_nothing_to_decide():
    env = small_env(triangle(must_run=True), [0.8], 2)
    assert play(env, LookaheadAgent(env))["commitment"].all()


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "keywords"), [(PAPER, {}), (OPERATIONS, {"split": "validation"})])
def test_it_beats_rruc_by_five_percent_and_is_as_reliable(env_id, keywords):
    env = gym.make(env_id, **keywords)
    ours, theirs = (play(env, kind(env), seed=2) for kind in (LookaheadAgent, RRUCAgent))
    assert ours["total_cost"].sum() < 0.95 * theirs["total_cost"].sum()
    assert ours["feasible"].sum() >= theirs["feasible"].sum()
    assert ours["secure"].sum() >= theirs["secure"].sum()
