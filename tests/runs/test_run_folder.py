import json
import os
import signal
import subprocess
import sys
import time
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from rruc_agents import HoldAgent, RandomAgent
from rruc_env import InputError
from rruc_env.cli import main
from rruc_env.runs import RecordRun, find_runs, read_run
from rruc_env.runs.agents import build_agent
from rruc_env.runs.record import play
from rruc_env.runs.summary import share_text


@pytest.fixture(scope="module")
def env():
    return gym.make("rruc_env/Operations-v0", periods=3, start="2026-11-01T01:30")


@pytest.fixture
def recorded(env, tmp_path):
    """Three periods across the end of daylight saving, with requests that the rules overrule."""
    requests = np.random.default_rng(0).random((3, env.action_space.n)) < 0.9
    with RecordRun(env, tmp_path / "loop") as wrapper:
        wrapper.reset(seed=1)
        start, infos = env.unwrapped.state, [wrapper.step(request)[4] for request in requests]
    return wrapper.folder, start, requests, infos


def test_a_run_reads_back_exactly(env, recorded):
    folder, start, requests, infos = recorded
    run = read_run(folder)
    assert run.finished
    assert run.about["seed"] == 1
    assert run.security == env.unwrapped.market.security
    pd.testing.assert_frame_equal(run.case.units.to_frame(), env.unwrapped.case.units.to_frame())
    np.testing.assert_equal(tuple(run.start), tuple(start))
    np.testing.assert_array_equal(run.units["request"], requests)
    assert run.periods["overridden"].sum() > 0
    assert list(run.times.strftime("%H:%M %Z")) == ["01:30 EDT", "01:45 EDT", "01:00 EST"]
    for name in ("total_cost", "shed_mw", "secure"):
        assert run.periods[name].tolist() == [info[name] for info in infos]
    for name in ("p_mw", "status", "lmp", "va_deg", "flow_mva"):
        np.testing.assert_array_equal(run.frame(name), [info[name] for info in infos])
    np.testing.assert_allclose(run.areas["load_mw"].sum(axis=1), run.periods["load_mw"])


def test_one_violation_in_thousands_of_periods_is_not_printed_as_100_percent():
    assert [share_text(share) for share in (1, 5759 / 5760, 0.4182, 0)] == [
        "100.0%",
        "99.9%",
        "41.8%",
        "0.0%",
    ]


def test_pandas_opens_a_run_without_the_package(recorded):
    folder, infos = recorded[0] / "episode-0001", recorded[3]
    assert pd.read_csv(folder / "periods.csv")["period"].tolist() == [1, 2, 3]
    buses = pd.DataFrame(np.load(folder / "buses.npy").ravel()).set_index(["period", "bus"])
    assert buses.loc[(2, 1), "vm_pu"] == infos[1]["vm_pu"][0]


def test_tensorboard_reads_the_curves_of_several_episodes(env, tmp_path):
    with RecordRun(env, tmp_path) as wrapper:
        wrapper.reset(seed=5)  # never played, so never written
        costs = [info["total_cost"] for seed in (0, 1) for info in play(wrapper, HoldAgent(env), seed)]
    assert [read_run(folder).about["seed"] for folder in find_runs(tmp_path)] == [0, 1]
    with pytest.raises(InputError, match="holds 2 runs"):
        read_run(tmp_path)
    events = EventAccumulator(str(tmp_path)).Reload()
    assert [event.step for event in events.Scalars("cost/total")] == [1, 2, 3, 4, 5, 6]
    assert [event.value for event in events.Scalars("cost/total")] == pytest.approx(costs)
    totals = [event.value for event in events.Scalars("episode/total_cost")]
    assert totals == pytest.approx([sum(costs[:3]), sum(costs[3:])])
    assert "committed_mw/North" in events.Tags()["scalars"]


def test_a_period_cut_off_while_being_written_is_left_out(recorded):
    path = recorded[0] / "episode-0001" / "periods.csv"
    path.write_bytes(path.read_bytes()[:-40])
    run = read_run(recorded[0])
    assert (len(run.periods), len(run.buses), run.finished) == (2, 2, False)


@pytest.mark.parametrize(
    ("name", "content"),
    [("run.json", '{"format_version": 99}'), ("buses.npy", ""), ("periods.csv", "a\n1\n"), ("start.csv", "")],
)
def test_a_damaged_file_is_named(recorded, name, content):
    (recorded[0] / "episode-0001" / name).write_text(content)
    with pytest.raises(InputError, match=name):
        read_run(recorded[0])


def test_the_command_prints_one_json_object_and_never_overwrites(tmp_path, capsys):
    command = ["run", "--periods", "2", "--agent-option", "gamma=0", "--shed-per-mwh", "5e3", "--json"]
    assert main([*command, "--out", str(tmp_path)]) == 0
    result, run = json.loads(capsys.readouterr().out), read_run(tmp_path)
    assert result["total_cost"] == run.periods["total_cost"].sum()
    assert result["feasible_share"] == result["secure_share"] == 1
    assert run.prices.shed_per_mwh == 5000
    assert np.isfinite(run.units["y"]).all()
    assert "agent/relaxation_gap" in EventAccumulator(str(tmp_path)).Reload().Tags()["scalars"]
    assert main([*command, "--out", str(tmp_path)]) == 2
    assert "exists already" in capsys.readouterr().err
    pd.testing.assert_frame_equal(read_run(tmp_path).periods, run.periods)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--agent nobody", "unknown agent 'nobody': use one of"),
        ("--agent no_such_module:Agent", "no module no_such_module"),
        ("--agent json:Agent", "json has no Agent"),
        ("--agent json:__name__", "give it a method act"),
        ("--agent-option speed=1", "cannot be built"),
        ("--buses 150", "hundreds"),
        ("--start 2031-01-01", "change start"),
        ("--horizon-hours 100", "horizon_hours"),
        ("--load-option scale=mw", "--load"),
        ("--operations outages.rate=0", "--env operations"),
        ("--env operations --operations rate=0", "PART.NAME"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *flags.split()]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert not output.out
    assert not list(tmp_path.glob("runs/*"))


def test_ctrl_c_keeps_what_was_played(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "impatient.py").write_text(
        "turns = []\n"
        "def act(obs):\n"
        "    turns.append(print('thinking'))\n"
        "    if len(turns) == 3:\n"
        "        raise KeyboardInterrupt\n"
        "    return obs['on']\n"
    )
    assert main(["run", "--agent", "impatient:act", "--json"]) == 130
    result = json.loads(capsys.readouterr().out)
    assert (result["periods"], result["finished"]) == (2, False)
    assert len(read_run(result["folder"]).periods) == 2


class Bare:
    def act(self, obs):
        return obs["on"]


class Called:
    def __call__(self, obs):
        return obs["on"]


@pytest.mark.parametrize(
    "spec",
    [
        "hold",
        "rruc_agents:HoldAgent",
        *(HoldAgent, Bare, Bare(), Called, Called(), Bare().act, partial(HoldAgent)),
        *(lambda obs: obs["on"], lambda env: HoldAgent(env), lambda: Bare(), lambda env: Called()),
    ],
)
def test_every_way_to_name_an_agent(env, spec):
    obs = {"on": np.array([1, 0]), "start_left": np.zeros(2)}
    assert build_agent(spec, env).act(obs).tolist() == [1, 0]


def test_an_agent_with_a_seed_keyword_gets_one(env):
    obs = env.reset(seed=0)[0]
    action = build_agent("random", env, seed=7).act(obs)
    np.testing.assert_array_equal(action, RandomAgent(env, seed=7).act(obs))


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_real_signal_keeps_what_was_played(tmp_path, name, code):
    path = tmp_path / "periods.csv"
    with subprocess.Popen(
        [sys.executable, "-m", "rruc_env", "run", "--out", tmp_path],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (path.exists() and path.read_text().count("\n") > 3):
            time.sleep(0.01)
        process.send_signal(getattr(signal, name))
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == code
    assert 3 <= len(read_run(tmp_path).periods) < 384
