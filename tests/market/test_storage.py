"""Batteries: energy, modes, the bill and the security test, on cases whose answers are plain arithmetic."""

from dataclasses import replace

import pytest
from grids import copper_case, load_series
from hypothesis import given, settings
from hypothesis import strategies as st
from tooling_helpers import identical

from rruc_env import InputError, Prices, Security, UnitCommitmentEnv, read_case
from rruc_env.data.case import Branches, Buses, Storage
from rruc_env.files import write_case
from rruc_env.tiling import tile

HOLD, CHARGE, DISCHARGE, BOTH = [0, 0], [1, 0], [0, 1], [1, 1]


def battery(**changes):
    columns = {"name": ["store"], "bus": 1, "power_mw": 20, "energy_mwh": 40, "wear_cost_per_mwh": 2}
    return Storage.from_columns(columns | {"charge_efficiency": 0.8, "discharge_efficiency": 0.9} | changes)


def market(factors, storage=None, solver="auto", stored_per_mwh=25, **units):
    """100 MW at 10 $/MWh and 200 MW at 60, for a load of 100 MW times the factors."""
    units = {"p_max_mw": [100, 200], "cost_b": [10, 60], "must_run": True} | units
    case = replace(copper_case(100, **units), storage=storage or battery())
    env = UnitCommitmentEnv(
        case=case,
        load=load_series(case, factors),
        periods=len(factors),
        solver=solver,
        prices=Prices(stored_per_mwh=stored_per_mwh),
        security=Security(horizon_hours=0.25, max_lost_share=0),
    )
    env.reset(seed=0)
    return env


def play(env, modes):
    return [env.step([1, 1, *mode])[4] for mode in modes]


def total(infos):
    return sum(info["total_cost"] for info in infos)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.sampled_from([HOLD, CHARGE, DISCHARGE, BOTH]), st.floats(0.05, 2)),
        min_size=1,
        max_size=14,
    )
)
def test_energy_is_conserved_under_any_actions_in_glut_and_shortage(periods):
    modes, factors = zip(*periods, strict=True)
    env, stored = market(factors, battery(energy_mwh=12), p_min_mw=[30, 0], p_max_mw=[100, 60]), 6.0
    for info in play(env, modes):
        (p,) = info["storage_p_mw"]
        stored -= 0.25 * (p / 0.9 if p > 0 else p * 0.8)
        assert info["storage_mwh"] == pytest.approx([stored], abs=1e-4)
        assert -1e-4 <= stored <= 12 + 1e-4
        assert abs(p) <= 20 + 1e-6
        supply = info["p_mw"].sum() + p + info["slack_p_mw"].sum()
        assert supply == pytest.approx(info["load_p_mw"].sum(), abs=0.01)


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
def test_a_two_price_day_costs_what_arithmetic_says(solver):
    factors, store = [0.5] * 9 + [1.5] * 9, battery(energy_mwh=36, initial_level=0, discharge_efficiency=1)
    idle = 9 * 0.25 * (50 * 10 + 100 * 10 + 50 * 60)
    assert total(play(market(factors, store, solver), [HOLD] * 18)) == pytest.approx(idle, rel=1e-5)
    infos = play(market(factors, store, solver), [CHARGE] * 9 + [DISCHARGE] * 9)
    assert infos[8]["storage_mwh"] == pytest.approx([36], abs=1e-3)
    assert total(infos) == pytest.approx(idle + 45 * 10 - 36 * (60 - 2), rel=1e-5)


@pytest.mark.parametrize("solver", ["fast", "ipopt"])
@pytest.mark.parametrize("mode", [HOLD, CHARGE, DISCHARGE])
def test_a_surplus_is_stored_but_never_burnt(mode, solver):
    env = market([0.2] * 3, battery(energy_mwh=4, initial_level=0), solver, p_min_mw=[50, 0])
    infos = play(env, [mode] * 3)
    assert [info["storage_p_mw"][0] for info in infos] == pytest.approx([-20, 0, 0], abs=1e-3)
    assert [info["surplus_mw"] for info in infos] == pytest.approx([10, 30, 30], abs=0.01)


@pytest.mark.parametrize(
    ("factor", "mode", "p_mw"), [(1.55, CHARGE, -5), (1.7, CHARGE, 10), (1.7, HOLD, 10), (1.5, HOLD, 0)]
)
def test_a_battery_gives_way_and_then_helps_before_load_is_shed(factor, mode, p_mw):
    (info,) = play(market([factor], p_max_mw=[100, 60]), [mode])
    assert info["feasible"]
    assert info["storage_p_mw"] == pytest.approx([p_mw], abs=1e-3)


def test_charging_gives_way_behind_a_full_line_whatever_its_own_price():
    """A hundredth of each MW to bus 2 crosses the full line, so its price stays far below the cap."""
    buses = Buses.from_columns({"id": [1, 2, 3], "load_p_mw": [0, 0, 100]})
    lines = {
        "bus_fr": [1, 2, 1],
        "bus_to": [2, 3, 3],
        "x_pu": [0.002, 0.098, 0.1],
        "rate_mva": [500, 500, 45],
    }
    case = copper_case(100, p_max_mw=[300, 0], bus=[1, 3], cost_b=10, must_run=True)
    case = replace(
        case, buses=buses, branches=Branches.from_columns(lines), storage=battery(bus=2, initial_level=0)
    )
    shed = []
    for mode in (HOLD, CHARGE):
        env = UnitCommitmentEnv(case=case, load=load_series(case, [1.0]), periods=1)
        env.reset(seed=0)
        shed.append(play(env, [mode])[0]["shed_mw"])
    assert shed[0] > 5
    assert shed[1] == pytest.approx(shed[0], abs=0.01)


@pytest.mark.parametrize("mode", [CHARGE, DISCHARGE])
def test_neither_emptying_nor_filling_at_the_end_pays(mode):
    def cost(last):
        return total(play(market([0.5] * 8, cost_b=[25, 60]), [last] * 8))

    assert cost(mode) > cost(HOLD) + 10


def test_masks_overruling_and_the_short_action():
    env = market([0.5] * 4, battery(initial_level=0))
    assert env.action_space.shape == (4,)
    assert env.action_masks().tolist() == [False, True] * 2 + [True, True, True, False]
    both, empty = play(env, [BOTH, DISCHARGE])
    assert (both["overridden"].tolist(), empty["overridden"].tolist()) == ([0, 0, 1, 1], [0, 0, 0, 1])
    assert both["storage_p_mw"] == empty["storage_p_mw"] == 0
    assert identical(env.simulate([1, 1]), env.simulate([1, 1, *HOLD]))
    obs, _, _, _, info = env.step([1, 1, *CHARGE])
    assert (obs["storage_level"], info["action_mask"].tolist()) == (pytest.approx([0.1]), [1, 1, 2, 2])
    with pytest.raises(InputError, match="optionally 1 more to charge"):
        env.step([1, 1, 0])


@pytest.mark.parametrize(("level", "shortfall_mw"), [(1, 0), (0.25, 6), (0, 15 + 8)])
def test_security_counts_the_power_that_lasts_an_hour(level, shortfall_mw):
    (info,) = play(market([1.0], battery(initial_level=level), p_max_mw=[50, 40]), [HOLD])
    assert info["security_shortfall_mw"] == pytest.approx(shortfall_mw, abs=0.01)


def test_a_held_battery_gives_reactive_power():
    case = copper_case(50, p_max_mw=[100], q_min_mvar=0, q_max_mvar=0)
    case = replace(case, buses=replace(case.buses, load_q_mvar=[8, 0]), storage=battery(q_max_mvar=10))
    env = UnitCommitmentEnv(case=case, load=load_series(case, [1.0]), periods=1)
    env.reset(seed=0)
    assert env.step([1])[4]["storage_q_mvar"] == pytest.approx([8], abs=1e-3)


def test_snapshots_and_initial_states_carry_the_charge():
    env = market([0.5] * 4)
    play(env, [CHARGE])
    snapshot, expected = env.snapshot(), play(env, [CHARGE, DISCHARGE])
    env.reset(options={"snapshot": snapshot})
    assert identical(play(env, [CHARGE, DISCHARGE]), expected)
    obs, _ = env.reset(options={"initial_state": {"on": [1, 1], "stored_mwh": [10]}})
    assert obs["storage_level"] == 0.25
    with pytest.raises(InputError, match="stored_mwh of battery store is 41"):
        env.reset(options={"initial_state": {"on": [1, 1], "stored_mwh": [41]}})


def test_case_folders_and_tiling_keep_batteries(tmp_path):
    case = replace(read_case("ornl100"), storage=battery(bus=69))
    write_case(case, tmp_path)
    assert read_case(tmp_path).storage.to_frame().equals(case.storage.to_frame())
    tiled = tile(case, 200).storage
    assert (tiled.name.tolist(), tiled.bus.tolist()) == (["store", "store-1"], [69, 1069])


@pytest.mark.parametrize(
    ("column", "value"), [("charge_efficiency", 92), ("energy_mwh", 0), ("initial_level", 2), ("bus", 7)]
)
def test_a_bad_battery_is_refused_by_its_row(tmp_path, column, value):
    write_case(replace(copper_case(50, p_max_mw=[100]), storage=battery(**{column: value})), tmp_path)
    with pytest.raises(InputError, match=f"storage.csv, row 2: {column} is {value}"):
        read_case(tmp_path)
