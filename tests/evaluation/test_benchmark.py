import json
import math
import os
import shutil
import subprocess
import sys
import threading
import time
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tooling_helpers import small_task

from rruc_env import InputError, Prices, read_case
from rruc_env.cli import main
from rruc_env.data.case import Storage
from rruc_env.evaluation import benchmark
from rruc_env.evaluation.cluster import private_nodes
from rruc_env.evaluation.identity import agent_digest, episode_digests
from rruc_env.evaluation.table import as_csv, paired
from rruc_env.wrappers import CompactObservation

SETTINGS = {"env": "operations", "periods": 2, "episodes": 2, "workers": 1, "progress": False}
AGENTS = """
import os, pathlib, re, signal, time

class Weighted:
    def __init__(self, env, seed):
        self.seed, self.extra = seed, int(pathlib.Path(__file__).with_name("weights.txt").read_text())
    def act(self, obs):
        assert os.environ["OMP_NUM_THREADS"] == "1"
        print("thinking")
        action = obs["on"] + obs["start_left"] > 0
        action[: self.extra] = True
        return action

class Faulty:
    def act(self, obs, marker=pathlib.Path(__file__).with_name("raised")):
        if not marker.exists():
            marker.touch()
            raise ValueError("no idea")
        re.match("(a+)+b", "a" * 99)  # hangs while holding the interpreter lock

class Stranded:
    # The first episode to reach the second node says so, and waits there for its end.
    def act(self, obs, marker=pathlib.Path(__file__).with_name("stranded")):
        if os.environ.get("SECOND_NODE") and not marker.exists():
            marker.touch()
            while marker.read_text() != "lost":
                time.sleep(0.1)
            os._exit(3)
        while not marker.exists():
            time.sleep(0.1)
        return obs["on"]

def crash(obs):
    os._exit(3)

def slow(obs):
    time.sleep(0.3)
    return obs["on"]

def killed_once(obs, marker=pathlib.Path(__file__).with_name("killed")):
    if not marker.exists():
        marker.touch()
        os.kill(os.getppid() if "RAY_JOB_ID" in os.environ else os.getpid(), signal.SIGKILL)
    return obs["on"]
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A user's folder with agents in it."""
    (tmp_path / "contestants.py").write_text(AGENTS)
    (tmp_path / "weights.txt").write_text("54")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    sys.modules.pop("contestants", None)


def untimed(table):
    return table.drop(columns="decision_ms")


def cost_by_hand(policy, seed):
    env = gym.make("rruc_env/Operations-v0", split="test", periods=2)
    obs, cost = env.reset(seed=seed)[0], 0.0
    for _ in range(2):
        obs, *_, info = env.step(policy(obs))
        cost += info["total_cost"]
    return cost


@pytest.mark.slow
def test_scores_are_stored_resumed_and_renewed(project, capsys):
    def hold(obs):
        return obs["on"] + obs["start_left"] > 0

    agents = {"hold": "hold", "mine": "contestants:Weighted"}
    table = benchmark(agents, out="out", **SETTINGS)
    assert table.loc["hold", "total_cost"] == pytest.approx(
        np.mean([cost_by_hand(hold, 0), cost_by_hand(hold, 1)])
    )
    assert table.loc["mine", "starts"] > table.loc["hold", "starts"] == 0
    assert table.loc["mine", "difference"] == pytest.approx(table["total_cost"].diff().iloc[1])
    for name in agents:
        curve = EventAccumulator(f"out/tensorboard/{name}").Reload().Scalars("cost/total")
        assert [event.step for event in curve] == [1, 2, 3, 4]
        assert sum(event.value for event in curve) / 2 == pytest.approx(table.loc[name, "total_cost"])

    # Equal decision times show that nothing was played again.
    pd.testing.assert_frame_equal(benchmark(agents, out="out", **SETTINGS), table, check_exact=True)
    flags = "--agents hold --env operations --periods 2 --episodes 2 --out out --json"
    assert main(["benchmark", *flags.split()]) == 0
    assert (
        json.loads(capsys.readouterr().out)["agents"]["hold"]["decision_ms"]
        == table.loc["hold", "decision_ms"]
    )

    (project / "weights.txt").write_text("0")
    with pytest.warns(RuntimeWarning, match="2 stored results are for other"):
        renewed = benchmark(agents, out="out", **SETTINGS)
    pd.testing.assert_series_equal(renewed.loc["hold"], table.loc["hold"])
    assert renewed.loc["mine", "difference"] == pytest.approx(0, abs=1e-6)
    assert len(list(project.glob("out/replaced/*/mine/seed-*/periods.csv"))) == 2


@pytest.mark.slow
def test_raising_or_hanging_fails_only_that_agent(project):
    lock = threading.Lock()  # cannot be pickled, so this agent plays in the test's process

    def sound(obs):
        with lock:
            return obs["on"]

    with pytest.warns((RuntimeWarning, UserWarning)) as caught:
        table = benchmark([sound, "contestants:Faulty"], timeout=2, out="out", **SETTINGS)
    assert sum("Faulty failed on seed" in str(warning.message) for warning in caught) == 2
    errors = [failure["error"] for failure in table.attrs["errors"]]
    assert errors == ["ValueError: no idea", "no decision within the timeout of 2 s"]
    assert table["failed"].tolist() == [0, 2]
    assert table["total_cost"].map(math.isfinite).tolist() == [True, False]
    assert (
        "contestants.py"
        in json.loads((project / "out/contestants_Faulty/seed-1/result.json").read_text())["detail"]
    )


@pytest.mark.filterwarnings("ignore:.*(cannot be pickled|failed on seed)")
def test_failing_one_episode_never_improves_the_mean():
    def quitter(env, lock=threading.Lock()):  # noqa: B008
        return lambda obs: "malformed" if lock.acquire(blocking=False) else obs["on"]

    row = benchmark([quitter], **SETTINGS).loc["quitter"]
    assert (row["failed"], row["total_cost"]) == (1, math.inf)
    assert row["feasible_share"] <= 0.5


@pytest.mark.filterwarnings("ignore:.*(cannot be pickled|stored results are for other)")
def test_a_rerun_with_other_settings_leaves_no_old_table_or_curve(tmp_path):
    lock, env = threading.Lock(), small_task(periods=2)  # the lock keeps the agents in this process

    def interrupted(obs):
        raise KeyboardInterrupt(lock)

    def shown():
        return [event.tensor_proto.float_val[0] for event in board.Reload().Tensors("a", "cost/total")]

    agents, settings = {"a": lambda obs: lock and obs["on"]}, {"out": tmp_path, "progress": False}
    table = benchmark(agents, env, episodes=2, **settings)
    board = EventMultiplexer().AddRunsFromDirectory(str(tmp_path / "tensorboard"))  # as --load_fast false
    assert sum(shown()) / 2 == pytest.approx(table.loc["a", "total_cost"])
    with pytest.raises(KeyboardInterrupt):
        benchmark({"a": interrupted}, small_task(periods=2, prices=Prices(5e3)), episodes=2, **settings)
    assert not list(tmp_path.glob("*.csv"))
    assert len(list(tmp_path.glob("replaced/*/table.csv"))) == 1
    assert shown() == []
    table = benchmark(agents, env, episodes=1, seed=7, **settings)
    assert sum(shown()) == pytest.approx(table.loc["a", "total_cost"])


def test_the_interval_is_students():
    costs, base = np.random.default_rng(0).normal(100, 5, (2, 7))
    result = paired(costs, base)
    assert (result["difference_low"], result["difference_high"]) == pytest.approx(
        ttest_rel(costs, base).confidence_interval()
    )
    assert math.isnan(paired(costs[:1], base[:1])["difference_low"])


@pytest.mark.filterwarnings("ignore::rruc_env.DataWarning")
def test_any_change_of_data_settings_or_agent_changes_its_digest():
    case, load = (
        read_case("ornl100"),
        pd.Series(np.linspace(1, 2, 99), pd.date_range("2025-01-01", periods=99, freq="h", tz="UTC")),
    )
    dearer = replace(case, units=replace(case.units, cost_b=case.units.cost_b * 1.001))
    battery = {"name": ["store"], "bus": 1, "energy_mwh": 20}
    variants = [
        {},
        {},
        {"case": case},
        {"case": dearer},
        *({"case": replace(case, storage=Storage.from_columns(battery | {"power_mw": mw}))} for mw in (5, 6)),
        {"rules": {"ramp_to_stop": True}},
        {"prices": Prices(5e3)},
        {"load": load},
        {"load": load + 1},
    ]
    digests = [
        episode_digests(gym.make("rruc_env/Paper-v0", periods=2, **v).unwrapped, [0])[0] for v in variants
    ]
    assert digests[0] == digests[1]
    assert len(set(digests)) == len(variants) - 1

    def agent(level):
        class Threshold:
            def act(self, obs):
                return obs["on"] > level

        return Threshold

    assert agent_digest(agent(1)) == agent_digest(agent(1)) != agent_digest(agent(2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"agents": "hold,nobody"}, "unknown agent"),
        ({"agents": "hold,hold"}, "listed twice"),
        ({"agents": []}, "no agent"),
        ({"episodes": 0}, "episodes must be"),
        ({"timeout": -1}, "timeout must be"),
        ({"reference": "rruc"}, "not among the agents"),
        ({"env": "CartPole-v1"}, "unknown environment"),
        ({"out": "."}, "exists already"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(project, changes, message):
    with pytest.raises(InputError, match=message):
        benchmark(**{"agents": "hold", "out": "out"} | SETTINGS | changes)
    assert {path.name for path in project.iterdir()} == {"contestants.py", "weights.txt"}


def test_names_stay_text_in_spreadsheets():
    table = pd.DataFrame({"cost": [-1.0]}, pd.Index(["=1+1"], name="agent"))
    assert as_csv(table) == "agent,cost\n'=1+1,-1.0\n"


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
def test_a_killed_worker_is_retried_and_a_crash_is_not(project):
    with pytest.warns(RuntimeWarning, match="ended with code 3"):
        table = benchmark("contestants:killed_once,contestants:crash", **SETTINGS | {"workers": 2})
    assert (project / "killed").exists()
    assert table["failed"].tolist() == [0, 2]


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize("signal", [2, 9])
def test_a_stopped_benchmark_resumes_to_the_same_result(project, signal):
    agents, settings = "random,contestants:slow", SETTINGS | {"episodes": 3}
    flags = f"benchmark --agents {agents} --env operations --periods 2 --episodes 3 --workers 1 --out out"
    program = "import signal, rruc_env.cli as c; signal.signal(2, signal.default_int_handler); exit(c.main())"
    with subprocess.Popen([sys.executable, "-c", program, *flags.split()], stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (project / "out/contestants_slow/seed-0").exists():
            time.sleep(0.01)
        process.send_signal(signal)
        assert b"Traceback" not in process.communicate()[1]  # returns only once the workers are gone too
    assert not (project / "out/contestants_slow/seed-2").exists()
    kept = (project / "out/random/seed-1/periods.csv").read_text()
    resumed, fresh = benchmark(agents, out="out", **settings), benchmark(agents, **settings | {"workers": 2})
    assert (project / "out/random/seed-1/periods.csv").read_text() == kept
    pd.testing.assert_frame_equal(untimed(resumed), untimed(fresh), check_exact=True)


@pytest.mark.slow
def test_no_agent_is_below_the_bound():
    table = benchmark("rruc,hold", bound=True, **SETTINGS)
    assert table["bound_gap"].between(0, 1).all()


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
def test_ray_gives_the_local_result_despite_a_killed_worker(project):
    pytest.importorskip("ray")
    agents = {"hold": lambda obs: obs["on"], "killed": "contestants:killed_once", "bad": "contestants:Faulty"}
    with pytest.warns(RuntimeWarning, match="bad failed"):
        on_ray = benchmark(agents, ray="local", timeout=5, out="out", **SETTINGS | {"workers": 2})
    assert (project / "killed").exists()
    assert on_ray["failed"].tolist() == [0, 0, 2]
    shutil.rmtree("out")
    del agents["bad"]
    pd.testing.assert_frame_equal(untimed(on_ray.drop("bad")), untimed(benchmark(agents, **SETTINGS)))


@pytest.mark.slow
def test_a_running_ray_is_joined_by_its_address(project):
    pytest.importorskip("ray")
    program = (
        "from rruc_env.evaluation.cluster import connected\n"
        "with connected('local', 1) as ray:\n"
        "    print(ray.get_runtime_context().gcs_address, flush=True)\n"
        "    input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as head:
        address = head.stdout.readline().strip()
        assert address.startswith("127.0.0.1:")
        table = benchmark("contestants:Weighted", ray=address, **SETTINGS)
        head.communicate("\n")
    assert table["failed"].tolist() == [0]
    with pytest.raises(InputError, match="no Ray cluster at"):
        benchmark("hold", ray=address, **SETTINGS)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Ray has no clusters on Windows")
def test_two_nodes_give_the_local_result_although_one_is_lost_midway(project, monkeypatch):
    pytest.importorskip("ray")
    from ray.cluster_utils import Cluster

    marker, settings = project / "stranded", SETTINGS | {"episodes": 3, "timeout": 300}
    node = {"num_cpus": 1, "node_ip_address": "127.0.0.1", "include_dashboard": False}
    node["object_store_memory"] = 100 * 2**20

    def lose(second):
        while not (marker.exists() or over.wait(0.1)):
            pass
        second.kill_all_processes(check_alive=False, allow_graceful=False, wait=True)
        marker.write_text("lost")

    with private_nodes():
        cluster, over = Cluster(), threading.Event()
        try:
            cluster.add_node(**node)
            with monkeypatch.context() as patch:
                patch.setenv("SECOND_NODE", "1")
                second = cluster.add_node(**node)
            assert cluster.address.startswith("127.0.0.1:")
            threading.Thread(target=lose, args=[second], daemon=True).start()
            on_ray = benchmark("contestants:Stranded", ray=cluster.address, out="out", **settings)
            assert not second.any_processes_alive()
        finally:
            over.set()
            cluster.shutdown()
    assert on_ray["failed"].tolist() == [0]
    pd.testing.assert_frame_equal(untimed(on_ray), untimed(benchmark("contestants:Stranded", **settings)))


@pytest.mark.slow
def test_a_saved_model_plays_and_is_replayed_once_it_changes(project):
    contrib = pytest.importorskip("sb3_contrib")
    env = CompactObservation(gym.make("rruc_env/Operations-v0"))
    contrib.MaskablePPO("MlpPolicy", env, seed=0).save("model.zip")
    first = benchmark("model.zip", out="out", **SETTINGS).loc["model.zip"]
    assert first["failed"] == first["overridden"] == 0
    contrib.MaskablePPO("MlpPolicy", env, seed=1).save("model.zip")
    with pytest.warns(RuntimeWarning, match="2 stored results"):
        assert (
            benchmark("model.zip", out="out", **SETTINGS).loc["model.zip", "total_cost"]
            != first["total_cost"]
        )
