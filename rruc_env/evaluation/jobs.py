"""One piece of a benchmark: an agent's episode, or an episode's lower bound."""

import pickle
import traceback
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, SupportsFloat, TypedDict

import gymnasium as gym

from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.runs.agents import find_agent
from rruc_env.runs.fair_play import FairEpisode
from rruc_env.runs.record import RecordRun


class Result(TypedDict, total=False):
    """What came of a job, and so the contents of result.json."""

    error: str
    """Only if it failed."""
    detail: str
    """The traceback, or where it hung."""
    killed: bool
    """From outside, so that it may be tried again."""
    lower_bound: float
    inputs: dict[str, str | None]
    """The digest of each file that its process read."""
    format_version: int
    key: str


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

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self._watch.agent_ends()
        result = self.env.step(action)
        self._watch.period_ends()
        self._watch.agent_begins()
        return result


def compile_solver() -> None:
    """Fill the cache on disk once, so that the workers do not each compile."""
    env = UnitCommitmentEnv(periods=1)
    env.reset(seed=0)
    env.step(env.state.committed)


def do_job(job: Job, folder: Path, watch: Watch, agent: object = None) -> Result:
    """`agent` stands in for one that could not be pickled into the job."""
    try:
        return _bound(job) if job.name is None else _episode(job, folder, watch, agent)
    except (Exception, SystemExit) as error:
        return {"error": f"{type(error).__name__}: {error}", "detail": traceback.format_exc()}
    finally:
        watch.agent_ends()


def _bound(job: Job) -> Result:
    from rruc_env.bound import lower_bound

    return {"lower_bound": float(lower_bound(pickle.loads(job.env), seed=job.seed).lower_bound)}


def _episode(job: Job, folder: Path, watch: Watch, source: object) -> Result:
    env = pickle.loads(job.env)
    episode = FairEpisode(env, job.seed)
    watch.agent_begins()
    source = find_agent(pickle.loads(job.agent) if source is None else source)
    watch.agent_found(getattr(source, "__module__", None) or "")
    agent = episode.build(source)
    recorded = RecordRun(
        _Watched(env, watch), folder, agent=agent, name=job.name, single=True, tensorboard=False
    )
    with closing(recorded):
        for _ in episode.play(recorded, agent):
            pass
    return {}
