"""What a newcomer meets: the list of names, the help, and the answer to a slip."""

import argparse
import json
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import rruc_env
from rruc_env import InputError
from rruc_env.cli import build_parser, main
from rruc_env.cli.options import env_keywords
from rruc_env.env.tasks import TASKS
from rruc_env.runs.agents import build_agent

TOY, V0 = "rruc_env/Toy-v0", "rruc_env/Operations-v0"


def test_the_list_has_a_line_for_each_name(capsys):
    assert main(["list", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)
    assert list(listed["tasks"]) == list(TASKS)
    assert listed["agents"]["hold"] == "Starts nothing and stops nothing."
    assert listed["cases"]["toy"].startswith("4 buses, 5 units")
    assert all(summary.endswith(".") for summary in listed["agents"].values())
    assert main(["list"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 3 + sum(map(len, listed.values()))


@pytest.mark.parametrize(
    ("command", "nearest"),
    [
        ("benchmrk", "benchmark"),
        ("case chek toy", "check"),
        ("run --env Toy-v0", "toy"),
        ("run --agent lookahed", "lookahead"),
        ("run --case ornl10", "ornl100"),
        ("run --peroids=4", "--periods"),
        ("case check toy --hirozon-hours 4", "--horizon-hours"),
        ("run --env toy --operations outage.rate=0", "outages.rate"),
        ("run --env toy --operations outages.rates=0", "rate"),
        ("benchmark --agents rruc,hold --reference holt", "hold"),
        ("report result", "results"),
        ("audit result", "results"),
    ],
)
def test_a_mistyped_name_suggests_the_nearest(command, nearest, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").mkdir()
    try:
        status = main(command.split())
    except SystemExit as stop:
        status = stop.code
    assert status == 2
    assert f"did you mean {nearest!r}?" in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["results"]


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: gym.make(TOY, period=4), "^unknown keyword 'period'; did you mean 'periods'.$"),
        (lambda: gym.make(V0, xyz=4), "unknown keyword 'xyz': use one of case, "),
        (lambda: gym.make(TOY, split="valid"), "did you mean 'validation'"),
        (lambda: gym.make(TOY, security={"n_minus1": True}), "did you mean 'n_minus_1'"),
        (lambda: gym.make(TOY).reset(options={"strat": "2027-01-01"}), "did you mean 'start'"),
        (lambda: rruc_env.benchmark("hold", "toy", episode=2), "did you mean 'episodes'"),
        (lambda: rruc_env.benchmark("hold", "rruc_env/Toy-v1"), "did you mean 'rruc_env/Toy-v0'"),
        (lambda: rruc_env.read_run("no/such/run"), "does not exist"),
    ],
)
def test_a_slip_in_python_names_its_cause(slip, message):
    with pytest.raises(InputError, match=message):
        slip()


@pytest.mark.parametrize("name", ["hold", "random", "priority-list", "rruc", "lookahead", "milp", "shielded"])
def test_an_agent_says_what_is_wrong_with_an_observation(name):
    env = gym.wrappers.FlattenObservation(gym.make(TOY))
    agent = build_agent(name, env)
    with pytest.raises(InputError, match="FlattenObservation"):
        agent.act(env.reset(seed=0)[0])
    with pytest.raises(InputError, match="unpack"):
        agent.act(env.unwrapped.reset(seed=0))


def flags(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for inner in action.choices.values():
                yield from flags(inner)
        elif action.option_strings and action.dest not in ("help", "version"):
            yield parser.prog, action


def test_every_flag_gives_its_default():
    helps = {(command, flag.dest): flag.help or "" for command, flag in flags(build_parser())}
    assert [name for name, text in helps.items() if "default" not in text] == []
    assert "in $ (default 0; 10000 for operations, " in helps["rruc run", "insecure_per_period"]


def test_flags_change_only_what_they_name():
    args = build_parser().parse(
        ["run", "--env", "toy", "--initial", "merit", "--operations", "water.slope=0"]
    )
    own = TASKS["toy"].keywords["operations"]
    changed = replace(own, water=replace(own.water, slope=0))
    assert env_keywords(args) == {"initial": "merit", "operations": changed}


def test_operations_v0_warns_only_of_settings_that_a_dict_loses():
    with pytest.warns(UserWarning, match="horizon_hours is now 72 and not 4") as caught:
        gym.make(V0, case="toy", security={"low_margin": 0.1})
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match="insecure_per_period is now 0 and not 10000"):
        gym.make(V0, case="toy", prices={"shed_per_mwh": 5000})
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # nor does Gymnasium call it out of date
        gym.make(V0, case="toy", security={"horizon_hours": 8}, prices=rruc_env.Prices())
        merged = gym.make(V0, case="toy", security={"low_margin": 0.1}, merge_with=V0)
        gym.make("rruc_env/Paper-v0", case="toy", security={"low_margin": 0.1})
    assert merged.market.security.horizon_hours == 4


def test_the_plain_calls_agree_with_the_step():
    env = gym.make("rruc_env/Operations-v1", periods=1)
    obs, _ = env.reset(seed=0)
    load, net_load = env.load_mw(obs)
    info = env.simulate(env.unit_table(obs).committed)[4]
    weather = env.case.units.profile != ""
    assert load[0] == pytest.approx(info["load_p_mw"].sum(), rel=1e-6)
    assert load[0] - net_load[0] == pytest.approx(info["available_mw"][weather].sum(), rel=1e-5)
    assert np.array_equal(info["commitment"], obs["on"] + obs["start_left"] > 0)
    assert gym.make(TOY).unit_table().cost_per_mwh["oil"] == pytest.approx(4621.2 / 40)


def test_a_mistyped_keyword_is_still_a_type_error():
    with pytest.raises(TypeError, match="did you mean 'periods'"):
        gym.make(TOY, period=4)
