"""The wrappers, rendering and Minari datasets."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from full_market import SCRIPT, full_case
from gymnasium.utils.env_checker import check_env
from tooling_helpers import OPERATIONS, PAPER, actions, identical, small_record, small_task, triangle

from rruc_agents import HoldAgent, RandomAgent
from rruc_env import DataWarning, InputError, read_case
from rruc_env.data.case import Branches, Buses
from rruc_env.env.rendering.positions import bus_positions
from rruc_env.tiling import tile
from rruc_env.wrappers import CompactObservation, ConstraintCost, GraphObservation, UnitObservation
from rruc_env.wrappers.datasets import record_dataset

WRAPPERS = [CompactObservation, UnitObservation, GraphObservation, ConstraintCost]


def with_battery(**keywords):
    return small_record(case=full_case(), **keywords)


def one_bus(**keywords):
    buses = Buses.from_columns({"id": [1], "load_p_mw": 100})
    branches = Branches.from_columns({"bus_fr": [], "bus_to": [], "x_pu": []})
    return gym.make(PAPER, case=replace(triangle(bus=1), buses=buses, branches=branches), **keywords)


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize("make", [small_task, small_record, one_bus, with_battery])
def test_a_wrapper_stays_in_its_space_and_keeps_masks_and_simulate(wrap, make):
    env = wrap(make())
    assert env.reset(seed=0)[0] in env.observation_space
    for action in [*actions(env, 6), *actions(env, 5, share_on=0)]:
        assert env.simulate(action)[0] in env.observation_space
        assert env.step(action)[0] in env.observation_space
        assert (env.action_masks() == env.unwrapped.action_masks()).all()


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.filterwarnings(
    "error", "ignore:.*different from the unwrapped version", "ignore:.*is out of date"
)
def test_a_wrapper_passes_the_checker_and_is_rebuilt_from_its_spec(wrap):
    env = wrap(small_task())
    check_env(env, skip_render_check=True)
    assert identical(gym.make(env.spec).reset(seed=2), env.reset(seed=2))


def test_wrappers_refuse_what_they_cannot_read():
    with pytest.raises(InputError, match="before any other"):
        GraphObservation(CompactObservation(small_task()))
    with pytest.raises(InputError, match="rruc_env environment"):
        ConstraintCost(gym.make("CartPole-v1"))


def test_the_pooled_forecast_holds_each_pools_extremes():
    raw, _ = small_record().reset()
    env = CompactObservation(small_record())
    obs, _ = env.reset()
    high, low = (obs[env.slices[name]].reshape(2, 10) for name in ("load_high", "load_low"))
    factor = raw["load_forecast"][:, 0]
    assert high[:, 4] / (1 - high[:, 4]) == pytest.approx([factor[16:32].max()] * 2, rel=1e-5)
    assert low[:, 9] / (1 - low[:, 9]) == pytest.approx([factor[192:].min()] * 2, rel=1e-5)
    assert (obs[env.slices["on"]] == raw["on"]).all()


def test_the_reserve_is_capacity_less_the_peak_scenario():
    env = UnitObservation(small_record(security={"horizon_hours": 4}))
    obs = pd.DataFrame(env.reset()[0], columns=env.features)
    capacity_mw = obs["committed"] @ triangle().units.p_max_mw
    peak_mw = env.step(obs["committed"].to_numpy())[4]["scenario_load_mw"][1].sum()
    squashed = obs["system_reserve"][0]
    size_mw = env.unwrapped.source.layout.channel_mw.sum()
    assert 0.5 * squashed / (1 - abs(squashed)) * size_mw == pytest.approx(capacity_mw - peak_mw, rel=1e-4)


def test_a_battery_has_a_row_for_each_bit_and_counts_in_the_reserve():
    env = UnitObservation(with_battery())
    env.reset(seed=0)
    for _ in range(2):
        rows = pd.DataFrame(env.step(SCRIPT[0])[0], columns=env.features)
    assert env.features[: len(UnitObservation.features)] == UnitObservation.features
    assert (rows[["may_be_off", "may_be_on"]].to_numpy().ravel() == env.action_masks()).all()
    battery = rows[["charges", "discharges", "storage_level", "may_be_on"]].to_numpy()[4:]
    assert battery == pytest.approx(np.array([[1, 0, 1, 0], [0, 1, 1, 1]]), abs=1e-4)
    peak_mw = env.step(SCRIPT[0])[4]["scenario_load_mw"][1].sum()
    squashed, size_mw = rows["system_reserve"][0], env.unwrapped.source.layout.channel_mw.sum()
    reserve_mw = 0.5 * squashed / (1 - abs(squashed)) * size_mw
    assert reserve_mw == pytest.approx(480 + 12 * 0.92 - peak_mw, rel=1e-4)
    compact = CompactObservation(with_battery())
    assert compact.reset()[0][compact.slices["storage_level"]].tolist() == [0.5]
    assert GraphObservation(with_battery()).reset()[0]["unit_bus"].tolist() == [0, 1, 2, 2, 2, 2]


def test_both_renderings_show_a_battery_charging():
    frames = []
    for mode in ("ansi", "rgb_array"):
        env = with_battery(render_mode=mode)
        env.reset(options={"initial_state": {"on": [1, 1, 1, 1]}})
        before = env.render()
        env.step(SCRIPT[0])
        frames.append((before, env.render()))
    assert frames[0][1].splitlines()[-1].split()[-4:] == ["88%", "20.0", "MW", "charging"]
    green = [(frame == (0x1A, 0x9E, 0x77)).all(axis=2).sum() for frame in frames[1]]
    assert green[1] > green[0] + 50


def test_the_graph_is_the_grid():
    env = GraphObservation(gym.make(OPERATIONS))
    env.reset(seed=0)
    obs, *_, info = env.step(env.unwrapped.state.committed)
    case = env.unwrapped.case
    fr, to = case.branches.bus_fr.tolist(), case.branches.bus_to.tolist()
    assert case.buses.id[obs["edge_index"]].tolist() == [fr + to, to + fr]
    assert (case.buses.id[obs["unit_bus"]] == case.units.bus).all()
    loading = info["flow_mva"] / case.branches.rate_mva
    assert obs["edges"][:, 0] == pytest.approx(np.r_[loading, loading], abs=1e-4)
    assert obs["units"].shape[1] == UnitObservation(one_bus()).observation_space.shape[1]


def test_reward_less_constraint_cost_is_the_plain_reward():
    case = triangle(p_min_mw=1)
    plain, env = small_record(case=case), ConstraintCost(small_record(case=case))
    plain.reset(), env.reset()
    costs = []
    for action in [np.ones(4), *actions(env, 8, share_on=0)]:
        _, reward, _, _, info = env.step(action)
        assert reward - info["cost"] == pytest.approx(plain.step(action)[1])
        assert (info["cost"] == 0) == (info["feasible"] and info["secure"])
        costs.append(info["cost"])
    assert costs[0] == 0 < costs[-1]


def test_text_shows_states_and_loadings():
    env = small_record(render_mode="ansi", case=triangle())
    env.reset(options={"initial_state": {"on": [1, 1, 0, 0], "p_mw": [100, 20, 0, 0]}})
    info = env.step([1, 0, 0, 1])[4]
    text = env.render()
    assert [line.split()[-1] for line in text.splitlines() if line[:2] in ("A ", "B ")] == ["#-", ".+"]
    assert f"{info['flow_mva'].max() / 150:.0%}" in text


def test_text_is_a_screenful_on_a_large_grid():
    env = gym.make(PAPER, buses=500, render_mode="ansi")
    env.reset(options={"initial_state": {"on": np.ones(env.action_space.n)}})
    assert len(env.render().splitlines()) <= 25
    assert "and 3 more areas" in env.render()


@pytest.mark.parametrize("make", [small_record, one_bus])
def test_the_picture_shows_a_start(make):
    env = make(render_mode="rgb_array")
    env.reset(options={"initial_state": {"on": [1, 1, 0, 0]}})
    before = env.render()
    env.step([1, 1, 0, 1])
    after = env.render()
    assert (after.shape, after.dtype) == ((800, 1120, 3), np.uint8)
    green = [(frame[:740] == (0x1A, 0x9E, 0x77)).all(axis=2).sum() for frame in (before, after)]
    assert green[0] == 0 < green[1]


def test_neighbours_are_drawn_near_each_other_even_with_islands():
    case = tile(read_case("ornl100"), 1000)
    inner = case.branches.bus_fr // 1000 == case.branches.bus_to // 1000
    for grid in (case, replace(case, branches=Branches.from_columns(case.branches.to_frame()[inner]))):
        points = bus_positions(grid)
        lengths = np.linalg.norm(points[grid.branch_fr] - points[grid.branch_to], axis=1)
        assert np.median(lengths) < 0.1 * np.ptp(points)
        assert len(np.unique(points.round(3), axis=0)) == 1000


@pytest.fixture
def minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return pytest.importorskip("minari", reason="needs the minari extra")


@pytest.mark.parametrize("wrapper", [None, CompactObservation])
def test_a_dataset_replays_in_its_recovered_environment(minari, wrapper):
    env = gym.make(OPERATIONS, periods=2, split=None, start=pd.Timestamp("2027-07-01"))
    record_dataset(env, RandomAgent(env), "operations/random-v0", episodes=2, seed=5, wrapper=wrapper)
    dataset = minari.load_dataset("operations/random-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (2, 4)
    assert [row["seed"] for row in dataset.storage.get_episode_metadata([0, 1])] == [5, 6]
    replay, episode = dataset.recover_environment(), dataset[1]
    replay.reset(seed=6)
    steps = [replay.step(action) for action in episode.actions]
    assert [step[1] for step in steps] == episode.rewards.tolist()
    assert [0, *(step[4]["total_cost"] for step in steps)] == episode.infos["total_cost"].tolist()
    assert episode.truncations.tolist() == [False, True]
    stored = episode.observations
    assert identical(stored[-1] if wrapper else {name: stored[name][-1] for name in stored}, steps[-1][0])


@pytest.mark.filterwarnings("ignore:the dataset cannot hold")
def test_a_dataset_holds_whole_actions_of_a_policy_that_knows_no_batteries(minari):
    by_name = pd.Series([0, 1, 1, 1], ["spare", "peak", "mid", "base, old"])
    episode = record_dataset(with_battery(periods=2), lambda obs: by_name, "mine-v0", episodes=1)[0]
    assert episode.actions.tolist() == [[1, 1, 1, 0, 0, 0]] * 2
    assert episode.observations["storage_level"].shape == (3, 1)


def test_a_dataset_is_never_overwritten_and_keeps_what_was_finished(minari):
    env, calls = small_record(periods=2), []

    def fails_later(obs):
        calls.append(obs)
        return obs["on"] if len(calls) < 4 else [2]

    with pytest.warns(DataWarning, match="recover_environment"), pytest.raises(InputError, match="action"):
        record_dataset(env, fails_later, "mine-v0", episodes=3)
    for agent, name, message in [
        (HoldAgent(env), "mine-v0", "exists"),
        (HoldAgent(env), "../mine-v1", "not a Minari id"),
        (HoldAgent, "mine-v1", "built agent"),
    ]:
        with pytest.raises(InputError, match=message):
            record_dataset(env, agent, name, episodes=1)
    assert minari.load_dataset("mine-v0").total_episodes == 1


@pytest.mark.slow
def test_a_saved_model_has_the_batteries_bits_and_their_masks(tmp_path):
    contrib = pytest.importorskip("sb3_contrib")
    from rruc_agents import LearnedAgent
    from rruc_agents.unit_policy import UnitPolicy

    model = contrib.MaskablePPO(UnitPolicy, UnitObservation(with_battery()), seed=0)
    model.policy.network.actor.out.bias.data.fill_(50)  # it asks for every bit that it may
    model.save(tmp_path / "model.zip")
    env = with_battery()
    agent = LearnedAgent(env, tmp_path / "model.zip")
    for stored_mwh, bits in ((0, [1, 0]), (12, [0, 1])):
        obs = env.reset(options={"initial_state": {"on": [1, 1, 1, 1], "stored_mwh": [stored_mwh]}})[0]
        assert agent.act(obs).tolist() == [1, 1, 1, 1, *bits]
