"""`rruc audit --replay`, and what the audit says of runs without witnesses."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from full_market import full_case, full_task, record_script
from tooling_helpers import PAPER

from rruc_env import InputError, LoadFile, RecordRun, read_run
from rruc_env.audit import audit
from rruc_env.cli import main
from rruc_env.evaluation.replay import replay
from rruc_env.files import write_case

RELEASED_RUN = Path(__file__).parents[1] / "released" / "8c1d213" / "run"
STORMY = {"outages": {"rate": 0.5, "mean_repair_hours": 1}}


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    write_case(full_case(), folder / "case")
    env = full_task(
        case=folder / "case", operations=STORMY, security={"horizon_hours": 1}, start="2027-06-01 12:00"
    )
    record_script(folder / "run", env, tensorboard=False)
    return folder / "run"


def renamed(honest, tmp_path, change):
    folder = Path(shutil.copytree(honest, tmp_path / "run"))
    about = json.loads((folder / "run.json").read_text())
    change(about)
    (folder / "run.json").write_text(json.dumps(about))
    return read_run(folder)


def test_an_honest_run_replays(honest):
    assert replay(read_run(honest)) == []


@pytest.mark.parametrize(
    ("change", "detail"),
    [
        (lambda about: about.update(seed=1), "load_p_mw is stored as"),
        (lambda about: about["settings"].update(split="test"), "available_mw is stored as"),
        (lambda about: about["settings"]["operations"]["outages"].update(rate=0), "it is not on outage"),
        (lambda about: about["settings"]["security"].update(high_margin=0.3), "high_load_p_mw is stored"),
        (lambda about: about["settings"].update(start="2027-06-02 12:00"), "the task begins at"),
        (lambda about: about["settings"].update(costs="quadratic"), "other cost_curve"),
    ],
)
def test_a_run_of_another_task_or_seed_passes_the_audit_but_not_the_replay(honest, tmp_path, change, detail):
    run = renamed(honest, tmp_path, change)
    assert audit(run) == []
    assert any(detail in breach.detail for breach in replay(run))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda about: about.update(seed=None), "without a seed"),
        (lambda about: about["settings"].update(env="os:Anything-v0"), "names no task"),
        (lambda about: about["settings"].update(case="gone.m"), "gone.m"),
        (lambda about: about["settings"].update(colour="red"), "colour"),
    ],
)
def test_a_run_that_cannot_be_replayed_says_why(honest, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        replay(renamed(honest, tmp_path, change))


@pytest.mark.filterwarnings("ignore::rruc_env.DataWarning")
def test_a_load_file_is_read_again_and_a_chosen_state_is_not_the_tasks(honest, tmp_path):
    times = pd.date_range("2025-03-03", periods=400, freq="15min", name="time")
    pd.Series(np.linspace(100, 150, 400), times, name="load").to_csv(tmp_path / "load.csv")
    load = LoadFile(tmp_path / "load.csv", timezone="Europe/Berlin", scale="mw")
    env = gym.make(PAPER, case=honest.parent / "case", load=load, periods=1)
    with RecordRun(env, tmp_path / "loop", tensorboard=False) as recorder:
        for options in ({"start": "2025-03-03T06:00"}, {"initial_state": {"on": [0, 1, 0, 0]}}):
            recorder.step(recorder.reset(options=options)[0]["on"])
    assert replay(read_run(tmp_path / "loop" / "episode-0001")) == []
    assert "the starting on" in replay(read_run(tmp_path / "loop" / "episode-0002"))[0].detail


def test_version_1_is_unconfirmed_until_it_is_replayed(capsys):
    assert main(["audit", str(RELEASED_RUN)]) == 0
    assert "could not confirm that periods 1-4 are secure" in capsys.readouterr().out
    assert main(["audit", str(RELEASED_RUN), "--replay"]) == 0
    assert "confirm" not in capsys.readouterr().out


def test_the_replay_catches_a_shortfall_erased_with_its_witnesses(honest, tmp_path):
    folder = renamed(honest, tmp_path, lambda about: about.update(format_version=1)).folder
    for table in ("buses", "units"):
        records = np.load(folder / f"{table}.npy")
        kept = [name for name in records.dtype.names if not name.startswith(("low_", "high_"))]
        np.save(folder / f"{table}.npy", records[kept])
    assert replay(read_run(folder)) == []
    periods = pd.read_csv(folder / "periods.csv", float_precision="round_trip")
    insecure = set(periods["period"][~periods["secure"]])
    periods["total_cost"] -= periods["security_cost"]
    periods[["security_cost", "security_shortfall_mw", "security_shortfall_mvar"]] = 0.0
    periods.assign(secure=True).to_csv(folder / "periods.csv", index=False)
    assert {b.period for b in replay(read_run(folder)) if "witnesses" in b.detail} == insecure != set()


@pytest.mark.slow
@pytest.mark.parametrize("task", ["toy --n-minus-1", "operations-v1 --split validation", "rts"])
def test_the_new_tasks_replay(task, tmp_path, request):
    case = ["--case", str(request.getfixturevalue("shared_data") / "rts_gmlc")] if task == "rts" else []
    flags = f"run --agent random --periods 6 --seed 2 --env {task}"
    assert main([*flags.split(), *case, "--out", str(tmp_path)]) == 0
    assert replay(read_run(tmp_path)) == []
