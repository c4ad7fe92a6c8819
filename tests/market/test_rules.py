"""The two rules that real grids need: `ramp_to_stop` and `max_lost_share`."""

from pathlib import Path

import numpy as np
import pytest
from grids import load_series

from rruc_env import InputError, Rules, Security, UnitCommitmentEnv, read_case

GRIDS = Path(__file__).parents[1] / "inputs" / "grids"
pytestmark = pytest.mark.filterwarnings("ignore::rruc_env.DataWarning")


def slow_cheap_unit(ramp_to_stop):
    case = read_case(GRIDS / "slow_cheap_unit")
    env = UnitCommitmentEnv(
        case=case, load=load_series(case, [1.0] * 12), periods=12, rules=Rules(ramp_to_stop)
    )
    return env, env.reset(seed=0)[1]["action_mask"]


def test_a_slow_cheap_unit_ramps_down_and_stops():
    env, mask = slow_cheap_unit(True)
    infos = [env.step([0, 1])[4] for _ in range(10)]
    assert mask[0] == 2
    assert [info["p_mw"][0] for info in infos] == pytest.approx([*range(135, 29, -15), 20, 0], abs=1e-3)
    assert [info["winding_down"][0] for info in infos] == [True] * 8 + [False] * 2
    assert not any(info["overridden"].any() for info in infos)
    assert sum(info["stops"] for info in infos) == 1


def test_asking_it_on_again_ends_the_descent():
    env, _ = slow_cheap_unit(True)
    outputs = [env.step([wanted, 1])[4]["p_mw"][0] for wanted in (0, 0, 1)]
    assert outputs == pytest.approx([135, 120, 135], abs=1e-3)


def test_without_the_rule_it_never_stops():
    env, mask = slow_cheap_unit(False)
    assert mask[0] == 1
    assert all(env.step([0, 1])[4]["overridden"][0] for _ in range(12))


@pytest.mark.parametrize(("share", "band_mw", "secure"), [(1, [0, 410], False), (0.25, [146, 260], True)])
def test_the_lost_share_is_capped(share, band_mw, secure):
    case = read_case(GRIDS / "one_load_bus.m")
    env = UnitCommitmentEnv(
        case=case, load=load_series(case, [1.0]), periods=1, security=Security(max_lost_share=share)
    )
    env.reset(seed=0)
    info = env.step(np.ones(1))[4]
    assert (info["scenario_load_mw"].ravel(), info["secure"]) == (pytest.approx(band_mw), secure)


@pytest.mark.parametrize("make", [lambda: Rules("yes"), lambda: Security(n_minus_1=1.5)])
def test_a_flag_must_be_true_or_false(make):
    with pytest.raises(InputError, match="True or False"):
        make()
