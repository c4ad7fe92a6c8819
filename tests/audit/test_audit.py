import ast
import json
import shutil
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from check_cases import one_bus, small_case, small_env, two_buses
from full_market import full_task, record_script

import rruc_agents
import rruc_env.audit
from rruc_env import Operations, UnitCommitmentEnv
from rruc_env.audit import audit, unconfirmed
from rruc_env.audit.findings import FAILED, OFF, ON, STARTING, STOPPING
from rruc_env.audit.physics import PowerFlow, _HeldNet
from rruc_env.cli import main
from rruc_env.market.dispatch import Dispatcher
from rruc_env.market.fleet import Status
from rruc_env.runs import RecordRun, read_run
from rruc_env.runs.record import play


class Script:
    def __init__(self, *actions):
        self.actions = list(actions)

    def act(self, obs):
        action = self.actions.pop(0) if len(self.actions) > 1 else self.actions[0]
        return np.broadcast_to(action, obs["on"].shape)


def record(env, agent, folder, seed=0):
    recorder = RecordRun(env, folder, single=True, tensorboard=False)
    list(play(recorder, agent, seed))
    recorder.close()
    return folder


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    """U0 runs throughout. U1 starts in periods 1-2, runs in 3-4, stops in 5, and starts again in 7."""
    case = small_case(2, 2)
    rules = {"min_run_minutes": 30, "min_down_minutes": 15, "start_minutes": 30, "max_daily_starts": 2}
    sizes = {"p_min_mw": 5, "p_max_mw": 150, "q_max_mvar": 80, "cost_b": [10, 40], "cost_a": 0.01}
    units = replace(case.units, ramp_up_mw_per_min=2, ramp_down_mw_per_min=2, **rules, **sizes)
    case = replace(case, units=units, branches=replace(case.branches, rate_mva=200))
    env = small_env(case, [0.5, 0.6, 0.7, 0.8, 0.7], 7, start="2025-01-06 08:00")
    script = Script(*([1, second] for second in (1, 1, 1, 1, 0, 0, 1)))
    folder = record(env, script, tmp_path_factory.mktemp("audit") / "run")
    assert read_run(folder).units["status"][:, 1].tolist() == [
        STARTING,
        STARTING,
        ON,
        ON,
        STOPPING,
        OFF,
        STARTING,
    ]
    return folder


@pytest.fixture
def copy(honest, tmp_path):
    return Path(shutil.copytree(honest, tmp_path / "run"))


def tamper(folder, table, period, row, **changes):
    records = np.load(folder / f"{table}.npy", mmap_mode="r+")
    for column, change in changes.items():
        old = records[column][period - 1, row]
        records[column][period - 1, row] = change(old) if callable(change) else change
    records.flush()


def rewrite(path, row, column, value):
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    table.loc[row, column] = str(value)
    table.to_csv(path, index=False)


def found(folder):
    return {breach[:3] for breach in audit(folder)}


@pytest.mark.parametrize(
    ("table", "period", "row", "changes", "element", "rule"),
    [
        ("buses", 3, 2, {"load_p_mw": lambda mw: mw + 0.05}, "bus 5", "real balance"),
        ("buses", 3, 1, {"load_q_mvar": lambda mvar: mvar - 0.05}, "bus 2", "reactive balance"),
        ("buses", 2, 3, {"va_deg": lambda deg: deg + 0.01}, "bus 7", "real balance"),
        ("buses", 2, 0, {"vm_pu": 1.11}, "bus 1", "voltage"),
        ("buses", 2, 0, {"vm_pu": np.nan}, "bus 1", "voltage"),
        ("branches", 4, 1, {"flow_mva": 0.0}, "branch 2-5 (number 2)", "stored flow"),
        ("units", 4, 1, {"p_mw": 40}, "unit U1", "ramp"),
        ("units", 4, 1, {"p_mw": 4}, "unit U1", "output limit"),
        ("units", 4, 1, {"p_mw": np.nan}, "unit U1", "output limit"),
        ("units", 4, 0, {"q_mvar": 81}, "unit U0", "reactive limit"),
        ("units", 2, 1, {"q_mvar": 1}, "unit U1", "reactive limit"),
        ("units", 1, 1, {"p_mw": 5}, "unit U1", "injection"),
        ("units", 5, 1, {"p_mw": 0}, "unit U1", "injection"),
        ("units", 2, 1, {"status": ON}, "unit U1", "start time"),
        ("units", 6, 1, {"status": ON, "commitment": 1}, "unit U1", "start time"),
        ("units", 4, 1, {"status": STOPPING, "commitment": 0}, "unit U1", "minimum runtime"),
        ("units", 6, 1, {"status": STARTING, "commitment": 1}, "unit U1", "minimum downtime"),
        ("units", 5, 1, {"status": OFF}, "unit U1", "status"),
        ("units", 5, 0, {"status": STOPPING, "commitment": 0}, "unit U0", "ramp"),
        ("units", 5, 1, {"status": FAILED}, "unit U1", "outage"),
        ("units", 6, 1, {"request": 0, "available_mw": 200}, "unit U1", "availability"),
        ("units", 5, 1, {"request": 1}, "unit U1", "request"),
        ("areas", 2, 0, {"high_load_mw": 400}, "security_shortfall_mw", "security"),
        ("buses", 2, 0, {"high_va_deg": lambda deg: deg + 1}, "security_shortfall_mw", "security"),
        ("buses", 2, 0, {"low_vm_pu": 1.2}, "bus 1", "security, the low scenario, voltage"),
        ("buses", 2, slice(None), {"high_vm_pu": 0}, "security_shortfall_mw", "security"),
        ("buses", 2, 0, {"high_load_p_mw": 0}, "area 1", "security"),
        ("units", 2, 0, {"high_available_mw": 999}, "unit U0", "availability"),
    ],
)
def test_a_tampered_record_is_caught_at_its_period_and_element(
    copy, table, period, row, changes, element, rule
):
    tamper(copy, table, period, row, **changes)
    breaches = found(copy)
    assert (period, element, rule) in breaches
    assert min(breaches)[0] == period


@pytest.mark.parametrize(
    ("column", "value", "rule"),
    [
        ("total_cost", 1, "bill"),
        ("energy_cost", "", "bill"),
        ("switch_cost", 0, "bill"),
        ("shed_mw", 3, "total"),
        ("secure", False, "verdict"),
        ("time", "2025-01-07T09:00:00+00:00", "clock"),
    ],
)
def test_a_tampered_total_is_caught(copy, column, value, rule):
    rewrite(copy / "periods.csv", 4, column, value)
    assert found(copy) == {(5, column, rule)}


@pytest.mark.parametrize(
    ("file", "column", "value", "breach"),
    [
        ("case/branches.csv", "rate_mva", 0.1, (1, "branch 2-5 (number 2)", "thermal limit")),
        ("case/branches.csv", "angle_min_deg", 80, (1, "branch 2-5 (number 2)", "angle limit")),
        ("case/units.csv", "must_run", 1, (6, "unit U1", "must run")),
        ("start.csv", "starts_left", 1, (7, "unit U1", "daily starts")),
    ],
)
def test_a_run_that_is_consistent_but_past_a_limit_is_caught(copy, file, column, value, breach):
    rewrite(copy / file, 1, column, value)
    assert breach in found(copy)


def test_a_period_cannot_hide_behind_a_failed_solve(copy):
    rewrite(copy / "periods.csv", 2, "solved", False)
    tamper(copy, "buses", 3, 0, load_p_mw=99)
    assert (3, "bus 1", "real balance") in found(copy)
    tamper(copy, "buses", 3, slice(None), vm_pu=0)
    assert (3, "bus 1", "blackout") in found(copy)


def erase_shortfall(folder):
    table = pd.read_csv(folder / "periods.csv", float_precision="round_trip")
    assert not table["secure"].all()
    table["total_cost"] -= table["security_cost"]
    table[["security_cost", "security_shortfall_mw", "security_shortfall_mvar"]] = 0.0
    table[["outage_shortfall_mw", "outage_shortfall_mvar"]] *= 0
    table.assign(secure=True).to_csv(folder / "periods.csv", index=False)


def test_an_erased_shortfall_is_caught_although_capacity_suffices(tmp_path):
    """Only the unit behind the line runs, so the peak scenario cannot reach the second bus."""
    env = small_env(two_buses(), [1.0], 3, security={"horizon_hours": 1, "max_lost_share": 0.2})
    folder = record(env, Script([1, 0, 0]), tmp_path / "run")
    assert audit(folder) == unconfirmed(read_run(folder)) == []
    erase_shortfall(folder)
    assert (3, "security_shortfall_mw", "security") in found(folder)


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    folder = tmp_path_factory.mktemp("full") / "run"
    record_script(folder, tensorboard=False)
    assert audit(folder) == []
    return folder


@pytest.mark.parametrize(
    ("table", "period", "changes", "element", "rule"),
    [
        ("storage", 1, {"storage_mwh": lambda mwh: mwh + 0.01}, "battery store", "energy"),
        ("storage", 2, {"storage_mwh": 13}, "battery store", "energy limit"),
        ("storage", 1, {"storage_p_mw": -21}, "battery store", "output limit"),
        ("storage", 1, {"storage_p_mw": -10}, "bus 3", "real balance"),
        ("storage", 1, {"storage_p_mw": -10}, "storage_cost", "bill"),
        ("storage", 1, {"storage_q_mvar": 6}, "battery store", "reactive limit"),
        ("storage", 1, {"charge_request": 0}, "battery store", "request"),
        ("storage", 1, {"charge_request": 0, "storage_mode": 0}, "battery store", "mode"),
        ("units", 4, {"p_mw": lambda mw: mw + 1}, "unit base, old", "winding down"),
        ("units", 4, {"p_mw": lambda mw: mw + 1}, "energy_cost", "bill"),
    ],
)
def test_tampering_with_a_battery_or_a_ramp_to_stop_is_caught(
    full, tmp_path, table, period, changes, element, rule
):
    folder = Path(shutil.copytree(full, tmp_path / "run"))
    tamper(folder, table, period, 0, **changes)
    assert (period, element, rule) in found(folder)


def test_an_erased_outage_is_caught(full, tmp_path):
    folder = Path(shutil.copytree(full, tmp_path / "run"))
    periods = read_run(folder).periods
    erase_shortfall(folder)
    caught = [breach for breach in audit(folder) if breach.element == "outage_shortfall_mw"]
    assert [breach.period for breach in caught] == periods.index[periods["worst_outage"] != ""].tolist()
    assert all(periods["worst_outage"][breach.period] in breach.detail for breach in caught)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))])
def test_random_runs_pass_with_everything_on(tmp_path, seed):
    env = full_task(periods=16, operations={"outages": {"rate": 0.2, "mean_repair_hours": 1}})
    with RecordRun(env, tmp_path, tensorboard=False) as recorder:
        recorder.reset(seed=seed)
        for action in np.random.default_rng(seed).random((16, env.action_space.n)) < 0.5:
            recorder.step(action)
    assert audit(tmp_path) == []


def test_the_measured_admittances_give_pandapowers_flows_at_other_voltages():
    case, rng = small_case(3, odd=True), np.random.default_rng(1)
    point = rng.uniform(0.9, 1.1, 4), rng.uniform(-10, 10, 4)
    for ours, theirs in zip(PowerFlow(case).at(*point), _HeldNet(case).at(*point), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_an_honest_blackout_passes(tmp_path, monkeypatch):
    monkeypatch.setattr(Dispatcher, "clear", Dispatcher._blackout)
    folder = record(small_env(small_case(0), [0.5], 2), Script(1), tmp_path / "run")
    assert not read_run(folder).periods["solved"].any()
    assert audit(folder) == []


def test_the_command_exits_0_1_or_2(honest, copy, capsys):
    assert main(["audit", str(honest)]) == 0
    assert "passed, 7 periods" in capsys.readouterr().out
    tamper(copy, "units", 4, 1, p_mw=40)
    assert main(["audit", str(copy)]) == 1
    assert "period 4, unit U1: ramp: 40.000 MW after 5.000" in capsys.readouterr().out
    assert main(["audit", str(copy), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["runs"][0]["breaches"][0]["period"] == 4
    (copy / "buses.npy").write_bytes(b"")
    assert main(["audit", str(copy)]) == 2
    assert "buses.npy" in capsys.readouterr().err


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))])
def test_random_runs_pass_on_odd_grids_with_outages(tmp_path, seed):
    operations = Operations(outages={"rate": 0.2, "mean_repair_hours": 1})
    env = UnitCommitmentEnv(case=small_case(seed, 5, odd=True), operations=operations, periods=20)
    assert audit(record(env, AGENTS["coins"](env), tmp_path / "run", seed)) == []


AGENTS = {
    "all off": lambda env: Script(0),
    "all on": lambda env: Script(1),
    "coins": lambda env: Script(*(np.random.default_rng(0).random((env.periods, len(env.case.units))) < 0.5)),
    **{
        name: getattr(rruc_agents, f"{name}Agent")
        for name in ("Hold", "Random", "PriorityList", "RRUC", "Lookahead")
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize("env_id", ["rruc_env/Paper-v0", "rruc_env/Operations-v0"])
def test_every_agent_s_run_passes(tmp_path, env_id, agent):
    env = gym.make(env_id, periods=100 if agent == "coins" else 24)
    assert audit(record(env, AGENTS[agent](env), tmp_path / "run")) == []


def test_one_bus_passes(tmp_path):
    assert audit(record(small_env(one_bus(), [1.0], 3), Script([1, 0], 1), tmp_path / "run")) == []


def test_a_tiled_grid_passes(tmp_path):
    env = gym.make("rruc_env/Paper-v0", buses=200, periods=3)
    assert audit(record(env, AGENTS["coins"](env), tmp_path / "run")) == []


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["RRUC", "coins"])
def test_rts_gmlc_passes(tmp_path, shared_data, agent):
    env = gym.make("rruc_env/Paper-v0", case=shared_data / "rts_gmlc", start="2020-07-10 16:00", periods=40)
    assert audit(record(env, AGENTS[agent](env), tmp_path / "run")) == []


def test_the_audit_imports_nothing_of_the_market_its_equations_or_its_solver():
    allowed = {"audit", "data.arrays", "data.case", "data.errors", "files.grids.export"}
    allowed |= {"runs.folder", "runs.witnesses"}
    imported = set()
    for path in Path(rruc_env.audit.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0
                imported.add(node.module)
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    ours = {name.removeprefix("rruc_env.") for name in imported if name.startswith("rruc")}
    assert {"audit" if name.startswith("audit.") else name for name in ours} == allowed
    assert list(Status) == [OFF, STARTING, ON, STOPPING, FAILED]
