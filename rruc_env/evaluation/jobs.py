"""One piece of a benchmark: an agent's episode, or an episode's lower bound."""

import pickle
import random
import sys
import traceback
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.runs.agents import build_agent, find_agent
from rruc_env.runs.record import RecordRun, play

Result = dict[str, Any]
"""Has "error" and "detail" if the job failed."""


class Job(NamedTuple):
    name: str | None
    """The agent's; None for the lower bound."""
    seed: int
    key: str
    """Digest of the agent, the episode and the versions."""
    env: bytes
    agent: bytes
    timeout_s: float
    """For building the agent, and for each of its decisions."""


class Watch:
    """Told when the agent has the turn and when a period ends. This one does nothing about it."""

    def agent_found(self, module: str) -> None:
        pass

    def agent_begins(self) -> None:
        pass

    def agent_ends(self) -> None:
        pass

    def period_ends(self) -> None:
        pass


class _Watched(gym.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: gym.Env[Any, Any], watch: Watch) -> None:
        super().__init__(env)
        self._watch = watch

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self._off_the_clock(lambda: self.env.reset(seed=seed, options=options))

    def step(self, action: Any) -> Any:
        result = self._off_the_clock(lambda: self.env.step(action))
        self._watch.period_ends()
        return result

    def _off_the_clock(self, work: Callable[[], Any]) -> Any:
        self._watch.agent_ends()
        result = work()
        self._watch.agent_begins()
        return result


def compile_solver() -> None:
    """Fill the cache on disk once, so that the workers do not each compile."""
    env = UnitCommitmentEnv(periods=1)
    env.reset(seed=0)
    env.step(env.state.committed)


def do_job(job: Job, folder: Path, watch: Watch, agent: Any = None) -> Result:
    """`agent` stands in for one that could not be pickled into the job."""
    try:
        return _bound(job) if job.name is None else _episode(job, folder, watch, agent)
    except (Exception, SystemExit) as error:
        message = f"{type(error).__name__}: {error}"
        if isinstance(error, gym.error.ResetNeeded):
            message += " (an agent sees only observations: the environment it is built with is never played)"
        return {"error": message, "detail": traceback.format_exc()}
    finally:
        watch.agent_ends()


def _bound(job: Job) -> Result:
    from rruc_env.bound import lower_bound

    return {"lower_bound": float(lower_bound(pickle.loads(job.env), seed=job.seed).lower_bound)}


def _episode(job: Job, folder: Path, watch: Watch, source: Any) -> Result:
    # The agent is built on a copy, so that it can neither read nor change the episode being played.
    env, copy = pickle.loads(job.env), pickle.loads(job.env)
    watch.agent_begins()
    source = find_agent(pickle.loads(job.agent) if source is None else source)
    watch.agent_found(getattr(source, "__module__", None) or "")
    _seed_globals(job.seed)
    agent = build_agent(source, copy, seed=job.seed)
    _seed_globals(job.seed)  # building may have imported torch
    recorded = RecordRun(
        _Watched(env, watch), folder, agent=agent, name=job.name, single=True, tensorboard=False
    )
    with closing(recorded):
        for _ in play(recorded, agent, job.seed):
            pass
    return {}


def _seed_globals(seed: int) -> None:
    """An agent that draws from the global generators repeats too, whatever was played before it."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
