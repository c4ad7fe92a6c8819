"""Playing episodes and writing them down."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, SupportsFloat

import gymnasium as gym
import pandas as pd

from rruc_env.data.errors import InputError
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.market.fleet import FleetState
from rruc_env.runs.agents import Agent
from rruc_env.runs.events import EventLog
from rruc_env.runs.folder import RunWriter, require_empty
from rruc_env.runs.rows import agent_figures, element_rows, scalar_row
from rruc_env.runs.settings import env_settings, plain, versions
from rruc_env.runs.summary import summarise


def play(env: gym.Env[Any, Any], agent: Agent, seed: int) -> Iterator[dict[str, Any]]:
    """One episode, yielding the `info` of each period."""
    if callable(reset := getattr(agent, "reset", None)):
        reset()
    obs, _ = env.reset(seed=seed)
    truncated = False
    while not truncated:
        obs, _, _, truncated, info = env.step(agent.act(obs))
        yield info


class RecordRun(gym.Wrapper[Any, Any, Any, Any]):
    """Writes each episode to `folder`/episode-0001 and so on, and TensorBoard curves to `folder`.

    - `agent`: if given, its `y`, `relaxed_cost`, `rounded_cost`, `attempts` and `succeeded` are stored too.
    - `name`: what reports call the agent.
    - `single`: write the only episode straight into `folder`, as `rruc run` does.
    - `tensorboard`: False writes no curves.

    The time between two steps is stored as the agent's decision time.
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        folder: str | Path,
        *,
        agent: object = None,
        name: str | None = None,
        single: bool = False,
        tensorboard: bool = True,
    ) -> None:
        super().__init__(env)
        if not isinstance(env.unwrapped, UnitCommitmentEnv):
            raise InputError(f"RecordRun needs an rruc_env environment, not {type(env.unwrapped).__name__}")
        self._core, self.folder, self._agent, self._single = env.unwrapped, Path(folder), agent, single
        require_empty(self.folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder} cannot be made ({error.strerror}): choose another folder") from None
        name = name or ("agent" if agent is None else type(agent).__name__)
        self.about: dict[str, Any] = {
            "agent": name,
            "seed": None,
            "settings": env_settings(env),
            "versions": versions(),
        }
        self._tensorboard, self._episodes = tensorboard, 0
        self._events: EventLog | None = None
        self._writer: RunWriter | None = None
        self._rows: list[dict[str, Any]] = []
        self._left: FleetState | None = None
        self._idle_since, self._agent_fallbacks = time.perf_counter(), 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        result = self.env.reset(seed=seed, options=options)
        self._end_episode()
        self.about["seed"], self._idle_since = seed, time.perf_counter()
        return result

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        began, core = time.perf_counter(), self._core
        when, state = core.time, core.state
        result = self.env.step(action)
        seconds = {"decision_seconds": began - self._idle_since, "step_seconds": time.perf_counter() - began}
        if state is not self._left:  # a restored snapshot begins a new record
            self._end_episode()
        self._left = core.state
        self._write(self._writer or self._begin_episode(when, state), when, result[4], seconds)
        if result[2] or result[3]:
            self._end_episode(finished=True)
        self._idle_since = time.perf_counter()
        return result

    def close(self) -> None:
        self._end_episode()
        if self._events:
            self._events.close()
            self._events = None
        super().close()

    def _begin_episode(self, when: pd.Timestamp, state: FleetState) -> RunWriter:
        self._episodes += 1
        folder = self.folder if self._single else self.folder / f"episode-{self._episodes:04}"
        zone = getattr(when.tz, "key", None) or getattr(when.tz, "zone", None)
        about = self.about | {"start": when.isoformat(), "timezone": zone}
        self._writer = RunWriter(folder, plain(about), self._core.case, state)
        if self._tensorboard and not self._events:
            self._events = EventLog(self.folder)
        return self._writer

    def _write(self, writer: RunWriter, when: pd.Timestamp, info: Any, seconds: dict[str, float]) -> None:
        case, period, agent = self._core.case, self._core.period or 0, self._agent
        fallbacks = getattr(getattr(agent, "solver_stats", None), "fallbacks", 0)
        row = scalar_row(case, period, when, info) | seconds | agent_figures(agent)
        row["agent_fallbacks"], self._agent_fallbacks = fallbacks - self._agent_fallbacks, fallbacks
        elements = element_rows(case, period, info, getattr(agent, "y", None))
        writer.append(row, elements)
        self._rows.append(row)
        if self._events:
            self._events.add_period(row, case.areas, elements["areas"])

    def _end_episode(self, *, finished: bool = False) -> None:
        if self._writer:
            self._writer.close()
        if self._events and finished:
            self._events.add_episode(summarise(pd.DataFrame(self._rows)))
        self._writer, self._rows = None, []
