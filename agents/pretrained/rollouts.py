"""The episodes that training plays. Each depends on its arguments alone, whichever process plays it."""

from functools import cache
from typing import NamedTuple, cast

import gymnasium as gym
import numpy as np

from rruc_agents.lookahead import LookaheadAgent
from rruc_agents.pretrained.agent import PretrainedAgent
from rruc_agents.pretrained.weights import Weights, blank
from rruc_agents.rruc import RRUCAgent
from rruc_env import UnitCommitmentEnv
from rruc_env.env.observation import prices_of
from rruc_env.runs.record import play

LABEL_EVERY = 4
"""Periods. Neighbours are much alike, and a label costs many steps."""
LESSONS = ("units", "switched", "batteries", "modes")


class Episode(NamedTuple):
    env_id: str
    split: str
    periods: int
    seed: int


class Score(NamedTuple):
    total_cost: float
    operating_cost: float
    secure_share: float


@cache
def _players(env_id: str, split: str, periods: int) -> tuple[UnitCommitmentEnv, PretrainedAgent]:
    env = cast(UnitCommitmentEnv, gym.make(env_id, split=split, periods=periods).unwrapped)
    return env, PretrainedAgent(env, blank())


def score(episode: Episode, weights: Weights | None) -> Score:
    """Of these weights behind the shield; of RRUC for None."""
    env, learner = _players(*episode[:3])
    learner.weights = weights or learner.weights
    infos = list(play(env, learner if weights else RRUCAgent(env), episode.seed))
    total, operating = (sum(info[key] for info in infos) for key in ("total_cost", "operating_cost"))
    return Score(total, operating, float(np.mean([info["secure"] and info["feasible"] for info in infos])))


def lessons(episode: Episode, weights: Weights) -> dict[str, np.ndarray]:
    """DAgger: the learner plays, and `lookahead` says what it would do in the states that it reaches.

    A unit's label is whether the teacher switches it within the hour, and a battery's is its mode.
    """
    env, learner = _players(*episode[:3])
    learner.weights, teacher, count = weights, LookaheadAgent(env), len(env.case.units)
    learner.reset()
    obs, rows = env.reset(seed=episode.seed)[0], []
    for period in range(env.periods):
        if period % LABEL_EVERY == 0:
            state, forecast = env.observer.decode(obs)
            units, batteries = learner.margins(state, forecast, prices_of(obs))
            action, soon = teacher.advise(obs, LABEL_EVERY)
            switched = (action[:count] != state.committed) | (soon != state.committed)
            free = learner.decided & (obs["may_be_off"] * obs["may_be_on"] > 0)
            charge, discharge = action[count:].reshape(2, -1)
            rows.append((units[free], switched[free], batteries, 1 + discharge - charge))
        obs = env.step(learner.act(obs))[0]
    return {
        name: np.concatenate(part).astype(np.float32)
        for name, part in zip(LESSONS, zip(*rows, strict=True), strict=True)
    }
