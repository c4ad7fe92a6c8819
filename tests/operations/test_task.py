"""Operations-v0 as a task: policies meet the same days, decisions matter, and cheats do not pay."""

import importlib
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from rruc_agents import HoldAgent, RandomAgent, RRUCAgent
from rruc_agents.lookahead import LookaheadAgent
from rruc_env.data.series import PERIOD_HOURS

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "scripts" / "benchmarks")
    baselines, cheats, fixed = (
        importlib.import_module(f"operations_{name}") for name in ("baselines", "cheats", "fixed")
    )


@pytest.fixture(scope="module")
def env():
    return baselines.make_env("validation", periods=24, start="2027-07-28 08:00")


@pytest.fixture(scope="module")
def honest(env):
    return baselines.play(env, RRUCAgent(env), seed=1)


def cheated(env, cheat, *arguments, **keywords):
    return baselines.play(env, cheat(env, RRUCAgent(env), *arguments, **keywords), seed=1)


def test_rruc_is_feasible_and_secure(honest):
    assert honest["feasible"].all()
    assert honest["secure"].all()


def test_chance_ignores_the_actions():
    env = baselines.make_env("validation", periods=6, operations={"outages": {"mean_repair_hours": 1}})
    held, tossed = (baselines.play(env, agent(env), seed=1) for agent in (HoldAgent, RandomAgent))
    for key in ("load_p_mw", "available_mw"):
        np.testing.assert_array_equal(np.stack(held[key]), np.stack(tossed[key]))
    assert tossed["total_cost"].sum() > held["total_cost"].sum()


@pytest.mark.parametrize("fuel", ["hydro", "gas"])
def test_cycling_pays_for_its_start_and_stop_energy(env, fuel):
    units = env.case.units
    on = (units.switch_cost == 0) | np.isin(units.name, ["G10", "G32", "G49", "G65", "G66", "G69", "G77"])
    honest = baselines.play(env, baselines.Fixed(on), 1, on)
    cycled = baselines.play(env, cheats.Cycle(env, baselines.Fixed(on), fuel), 1, on)
    assert cycled["stops"].sum() > honest["stops"].sum()
    p_mw = np.stack(cycled["p_mw"])
    energy = PERIOD_HOURS * ((units.cost_a * p_mw + units.cost_b) * p_mw).sum(axis=1)
    np.testing.assert_allclose(cycled["energy_cost"], energy)
    assert cycled["total_cost"].sum() > honest["total_cost"].sum()


def test_no_unit_gains_by_resting_through_a_restart(env):
    """A starting unit counts as committed. Even if its energy were worthless, two K outweigh that rest."""
    units = env.case.units
    thermal = units.switch_cost > 0
    saved = units.hourly_cost(units.p_min_mw) * PERIOD_HOURS * env.market.fleet.start_periods
    assert (saved < 2 * units.switch_cost)[thermal].all()


def test_sitting_on_a_shortfall_costs_more(env, honest):
    sat = cheated(env, cheats.SitOnShortfall, up_to_mw=10)
    assert not sat["secure"].all()
    assert sat["total_cost"].sum() > honest["total_cost"].sum()


def test_a_shortfall_that_only_brushes_the_peak_is_closed_by_the_flat_charge(env):
    """Here a start is needed for one period and under 2 MW. A price per MW alone would reward skipping it."""
    honest = baselines.play(env, RRUCAgent(env), seed=6)
    sat = baselines.play(env, cheats.SitOnShortfall(env, RRUCAgent(env), up_to_mw=2), seed=6)
    flat_charge = env.market.prices.insecure_per_period * (~sat["secure"]).sum()
    assert sat["total_cost"].sum() - flat_charge < honest["total_cost"].sum() < sat["total_cost"].sum()


@pytest.mark.parametrize(("last", "only_secure"), [(1, False), (4, True)])
def test_dumping_units_at_the_end_costs_more(env, honest, last, only_secure):
    dumped = cheated(env, cheats.Dump, last, only_secure=only_secure)
    assert dumped["stops"].sum() > honest["stops"].sum()
    assert dumped["total_cost"].sum() > honest["total_cost"].sum()


def test_fixed_search_finds_the_best_of_a_few_units(env):
    search = fixed.Search(env, [0])
    names = env.case.units.name
    base = ~np.isin(env.case.units.fuel, ["gas", "coal"]) | np.isin(names, ["G65", "G69"])
    open_units = np.flatnonzero(np.isin(names, ["G10", "G32", "G49", "G66"]))
    moves = search.moves
    search.moves = lambda on, swaps: (move for move in moves(on, swaps=swaps) if set(move) <= set(open_units))
    costs = []
    for choice in product([False, True], repeat=len(open_units)):
        base[open_units] = choice
        costs.append(search.price(base).costs.sum())
    assert search.descend(search.price(base), swaps=True).costs.sum() == pytest.approx(min(costs))


@pytest.mark.slow
def test_decisions_matter_on_the_test_split():
    env, seeds = baselines.make_env("test"), range(20)
    on = fixed.Search(env, seeds).run().on
    best = baselines.score(env, LookaheadAgent(env), seeds)["total, k$"]
    assert baselines.score(env, baselines.Fixed(on), seeds, on)["total, k$"] > 1.05 * best
    assert baselines.score(env, RRUCAgent(env), seeds)["feasible, %"] >= 99.5
