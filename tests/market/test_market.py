"""The market's rules, prices and physics, on cases with known answers and against pandapower."""

from dataclasses import replace

import numpy as np
import pytest
from grids import awkward_case, copper_case, load_series
from hypothesis import given, settings
from hypothesis import strategies as st

from rruc_agents import RandomAgent
from rruc_env import InputError, Prices, Security, UnitCommitmentEnv, read_case
from rruc_env.market.fleet import Status

NO_DUTY = Prices(shortfall_per_mwh=0)


def play(env, actions):
    env.reset(seed=0)
    return [env.step(np.array(action))[4] for action in actions]


def test_a_unit_starts_runs_and_stops_on_the_worked_schedule():
    case = copper_case(
        200,
        p_min_mw=[0, 40],
        p_max_mw=[900, 100],
        cost_b=[10, 20],
        cost_c=[0, 400],
        switch_cost=[0, 1000],
        ramp_up_mw_per_min=[np.inf, 1],
        start_minutes=[0, 60],
        min_run_minutes=[0, 30],
        min_down_minutes=[0, 15],
    )
    env = UnitCommitmentEnv(case=case, load=load_series(case, [1.0] * 9), periods=9, prices=NO_DUTY)
    infos = play(env, [[1, 1]] + [[1, 0]] * 6 + [[1, 1]] * 2)
    assert [info["p_mw"][1] for info in infos] == pytest.approx([0, 10, 25, 40, 40, 40, 40, 0, 0], abs=1e-3)
    starting, on, stopping, off = Status.STARTING, Status.ON, Status.STOPPING, Status.OFF
    assert [info["status"][1] for info in infos] == [starting] * 4 + [on, on, stopping, off, starting]
    assert [info["overridden"][1] for info in infos] == [0, 1, 1, 1, 1, 1, 0, 1, 0]
    # The second unit's MWh cost $10 more than the first's, and its no-load $100 a period.
    bills = [1500, 625, 662.5, 700, 700, 700, 1700, 500, 1500]
    assert [info["operating_cost"] for info in infos] == pytest.approx(bills, abs=0.01)
    papers = [1500, 475, 437.5, 400, 700, 700, 1400, 500, 1500]
    assert [info["paper_cost"] for info in infos] == pytest.approx(papers, abs=0.01)
    assert all(info["q_mvar"][1] == 0 for info in infos if info["status"][1] != on)


def test_starts_come_back_at_local_midnight():
    case = copper_case(100, p_max_mw=[900, 100], cost_b=[10, 20], max_daily_starts=[1, 1])
    load = load_series(case, [1.0] * 6, start="2025-01-06 23:00")
    infos = play(UnitCommitmentEnv(case=case, load=load, periods=5), [[1, 1], [1, 0], [1, 1], [1, 1], [1, 1]])
    assert [info["commitment"][1] for info in infos] == [1, 0, 0, 0, 1]


def test_ramps_shed_load_and_spill_power_at_their_prices():
    case = copper_case(100, p_max_mw=[900], cost_b=[10], ramp_up_mw_per_min=[2], ramp_down_mw_per_min=[1])
    prices = Prices(surplus_per_mwh=500)
    env = UnitCommitmentEnv(case=case, load=load_series(case, [1, 1.5, 1]), periods=3, prices=prices)
    _, rise, fall = play(env, [[1], [1], [0]])
    assert (rise["shed_mw"], rise["lmp"][0], rise["feasible"]) == pytest.approx((20, 10_000, False), abs=1e-3)
    assert rise["total_cost"] == pytest.approx((130 * 10 + 20 * 10_000) / 4, abs=0.1)
    assert fall["overridden"].all()
    assert (fall["surplus_mw"], fall["lmp"][0]) == pytest.approx((15, -500), abs=1e-3)
    assert fall["total_cost"] == pytest.approx((115 * 10 + 15 * 500) / 4, abs=0.1)


@pytest.mark.parametrize(("hours", "peak"), [(72, 1.5), (1, 1.0)])
def test_the_shortfall_is_what_the_committed_set_cannot_serve(hours, peak):
    case = copper_case(100, p_max_mw=[120, 120], cost_b=[10, 20])
    load = load_series(case, [1.0] * 200 + [1.5, 1.0])
    env = UnitCommitmentEnv(case=case, load=load, periods=1, security=Security(horizon_hours=hours))
    (info,) = play(env, [[1, 0]])
    missing = 100 * peak * (1 + 0.05 + 120 / 240) - 120
    assert (info["feasible"], info["secure"]) == (True, False)
    assert info["security_shortfall_mw"] == pytest.approx(missing, abs=1e-3)
    assert info["total_cost"] - info["operating_cost"] == pytest.approx(missing * 2000 / 4, abs=0.1)


def test_the_fine_is_paid_for_any_shortfall_and_only_then():
    case = copper_case(100, p_max_mw=[154.9, 154.9], cost_b=[10, 20])
    env = UnitCommitmentEnv(
        case=case, load=load_series(case, [1.0] * 2), periods=2, prices=Prices(insecure_per_period=700)
    )
    secure, short = play(env, [[1, 1], [1, 0]])
    assert (secure["security_cost"], short["security_cost"]) == pytest.approx((0, 700 + 0.1 * 500), abs=0.1)


def test_the_starting_state_drops_a_unit_that_would_oversupply_the_trough():
    case = copper_case(100, p_min_mw=[0, 45, 10], p_max_mw=[60, 50, 200], cost_b=[10, 20, 30])
    env = UnitCommitmentEnv(case=case, load=load_series(case, [1.0]), periods=1)  # one load: its trough is 0
    assert env.reset(seed=0)[0]["on"].tolist() == [1, 0, 1]


def test_the_areas_have_the_papers_load_factors():
    env = UnitCommitmentEnv()
    scenarios = env.market.scenarios
    factors = dict(
        zip(env.case.areas, np.c_[scenarios.low_factor, scenarios.high_factor].round(3).tolist(), strict=True)
    )
    assert factors == {"West": [0.851, 1.264], "North": [0.792, 1.228], "South": [0.877, 1.190]}


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32 - 1), eagerness=st.sampled_from([0.2, 0.5, 0.8]))
def test_no_action_sequence_breaks_a_rule(seed, eagerness):
    rng, count, periods = np.random.default_rng(seed), 5, 40
    case = copper_case(
        300,
        p_min_mw=rng.uniform(5, 50, count),
        p_max_mw=rng.uniform(60, 200, count),
        cost_b=rng.uniform(5, 50, count),
        ramp_up_mw_per_min=rng.uniform(0.5, 5, count),
        ramp_down_mw_per_min=rng.uniform(1, 8, count),
        min_run_minutes=rng.integers(0, 70, count),
        min_down_minutes=rng.integers(0, 50, count),
        start_minutes=rng.integers(0, 60, count),
        max_daily_starts=rng.integers(1, 4, count),
    )
    load = load_series(case, rng.uniform(0.2, 1, periods), start="2025-01-06 19:00")
    infos = play(
        UnitCommitmentEnv(case=case, load=load, periods=periods), rng.random((periods, count)) < eagerness
    )
    for k, unit in enumerate(case.units.to_frame().itertuples()):
        p = np.array([info["p_mw"][k] for info in infos])
        story = "".join(".s#x"[info["status"][k]] for info in infos)
        assert not any(pair in story for pair in (".#", ".x", "s.", "#.", "#s", "x#", "xx"))
        orders = [t for t in range(periods) if story[t] == "s" and story[t - 1 : t] != "s"]
        assert max(sum(t < 20 for t in orders), sum(t >= 20 for t in orders)) <= unit.max_daily_starts
        for t in orders:
            stopped, rest = story.rfind("x", 0, t), story[t:].lstrip("s")
            assert stopped < 0 or 15 * (t - stopped - 1) >= unit.min_down_minutes
            assert not rest or 15 * (periods - t - len(rest)) >= unit.start_minutes
            assert "x" not in rest or 15 * rest.index("x") >= unit.min_run_minutes
        state, change = np.array(list(story)), np.diff(p)
        assert (change <= 15 * unit.ramp_up_mw_per_min + 1e-6).all()
        assert (-change[state[:-1] != "x"] <= 15 * unit.ramp_down_mw_per_min + 1e-3).all()
        assert (p[state == "#"] >= unit.p_min_mw - 1e-6).all()
        assert p.max() <= unit.p_max_mw + 1e-6
        assert p[state == "x"] == pytest.approx(unit.p_min_mw)
        assert not p[state == "."].any()


@pytest.mark.parametrize("case", [awkward_case(), read_case("ornl100")], ids=lambda case: case.name)
def test_prices_are_the_cost_of_one_more_megawatt(case):
    env = UnitCommitmentEnv(case=case, start="2025-06-19 15:00", periods=1)
    env.reset(seed=0)
    market, now = env.market, env.episode.actual(0)
    base = market.clear(env.state, env.state.on, now, env.episode.forecast(0))

    def cost(bus, extra_mw):
        load = base.scenario.load_p_mw + extra_mw * (np.arange(len(case.buses)) == bus)
        dispatch = market.dispatcher.clear(base.plan, base.scenario._replace(load_p_mw=load))
        return case.units.hourly_cost(dispatch.p_mw).sum()

    slopes = [(cost(bus, 0.1) - cost(bus, -0.1)) / 0.2 for bus in range(len(case.buses))]
    assert np.ptp(base.dispatch.lmp) > 5
    np.testing.assert_allclose(base.dispatch.lmp, slopes, atol=0.05)


@pytest.mark.parametrize("case", [awkward_case(), read_case("ornl100")], ids=lambda case: case.name)
def test_pandapower_reproduces_a_steps_voltages(case):
    import pandapower

    from rruc_env.files.grids.export import to_pandapower

    env = UnitCommitmentEnv(case=case, periods=30)
    agent = RandomAgent(env)
    obs, _ = env.reset(seed=0)
    net, reference = to_pandapower(case), int(case.buses.reference.argmax())
    for table in ("gen", "sgen", "load", "ext_grid"):
        net[table] = net[table].iloc[:0]
    pandapower.create_loads(net, net.bus.index, 0.0)
    pandapower.create_ext_grid(net, net.bus.index[reference])
    for period in range(30):
        obs, _, _, _, info = env.step(agent.act(obs) * (period < 25))
        if period not in (0, 20, 29):  # secure, in the thick of switching, and shedding
            continue
        for kind in ("p_mw", "q_mvar"):
            made = np.bincount(case.unit_bus, info[kind], len(case.buses))
            net.load[kind] = info[f"load_{kind}"] - info[f"slack_{kind}"] - made
        net.ext_grid["vm_pu"] = info["vm_pu"][reference]
        pandapower.runpp(
            net, numba=False, trafo_model="pi", calculate_voltage_angles=True, tolerance_mva=1e-9
        )
        np.testing.assert_allclose(net.res_bus.vm_pu, info["vm_pu"], atol=2e-5)
        np.testing.assert_allclose(net.res_bus.va_degree, info["va_deg"], atol=2e-3)
        np.testing.assert_allclose(net.res_ext_grid, 0, atol=0.01)


def test_a_line_that_nothing_can_unload_is_reported_unsolved():
    case = copper_case(10, p_max_mw=[100])
    case = replace(case, branches=replace(case.branches, b_pu=1.0, rate_mva=1.0))
    (info,) = play(UnitCommitmentEnv(case=case, periods=1), [[1]])
    assert (info["solved"], info["feasible"], info["secure"]) == (False, False, False)


@pytest.mark.parametrize(
    "make", [lambda: Prices(shed_per_mwh=-1), lambda: Prices(surplus_per_mwh=np.nan), lambda: Security(73)]
)
def test_settings_out_of_range_are_refused(make):
    with pytest.raises(InputError, match="must be from"):
        make()
