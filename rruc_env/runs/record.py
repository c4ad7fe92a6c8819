"""Playing episodes and writing them down."""

import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any, SupportsFloat, cast

import gymnasium as gym
import pandas as pd

from rruc_env.data.errors import InputError
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.env.info import Info
from rruc_env.market.fleet import FleetState
from rruc_env.market.market import Outcome
from rruc_env.runs.agents import Agent
from rruc_env.runs.events import EventLog
from rruc_env.runs.folder import RunWriter, require_empty
from rruc_env.runs.rows import Scalars, agent_figures, element_rows, scalar_row
from rruc_env.runs.settings import env_settings, plain, versions
from rruc_env.runs.summary import summarise
from rruc_env.runs.witnesses import named_scenarios, witness_columns


def play(env: gym.Env[Any, Any], agent: Agent, seed: int) -> Iterator[Info]:
    """One episode, yielding the `info` of each period."""
    if callable(reset := getattr(agent, "reset", None)):
        reset()
    obs, _ = env.reset(seed=seed)
    truncated = False
    while not truncated:
        obs, _, _, truncated, info = env.step(agent.act(obs))
        yield cast(Info, info)


class RecordRun(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Writes each episode to `folder`/episode-0001 and so on, and TensorBoard curves to `folder`.

    - `agent`: if given, its `y`, `relaxed_cost`, `rounded_cost`, `attempts` and `succeeded` are stored too.
    - `name`: what reports call the agent.
    - `single`: write the only episode straight into `folder`, as `rruc run` does.
    - `tensorboard`: False writes no curves.
    - `numbered`: if `folder` exists, take the first free one of `folder`-2, `folder`-3 and so on. A
      recorder that is made again from its `spec` does so.

    The time between two steps is stored as the agent's decision time. A folder that holds anything, or
    cannot be made, raises `InputError`.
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
        numbered: bool = False,
    ) -> None:
        name = name or ("agent" if agent is None else type(agent).__name__)
        gym.utils.RecordConstructorArgs.__init__(
            self, folder=str(folder), name=name, single=single, tensorboard=tensorboard, numbered=True
        )
        gym.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, UnitCommitmentEnv):
            raise InputError(f"RecordRun needs an rruc_env environment, not {type(env.unwrapped).__name__}")
        self._core, self._agent, self._single = env.unwrapped, agent, single
        self.folder = _claim(Path(folder), numbered=numbered)
        self.about: dict[str, object] = {
            "agent": name,
            "seed": None,
            "settings": env_settings(env),
            "versions": versions(),
        }
        self._tensorboard, self._episodes, self._last_length = tensorboard, 0, 0
        self._events: EventLog | None = None
        self._writer: RunWriter | None = None
        self._rows: list[Scalars] = []
        self._left: FleetState | None = None
        self._idle_since, self._agent_fallbacks = time.perf_counter(), 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """The environment's `reset`. It ends the record of an episode under way."""
        result = self.env.reset(seed=seed, options=options)
        self._end_episode()
        given = {name: value for name, value in (options or {}).items() if value is not None}
        named = {name: str(value) if name == "start" else "given" for name, value in given.items()}
        self.about |= {"seed": seed, "reset_options": named}
        self.start_clock()
        return result

    def start_clock(self) -> None:
        """The agent's decision time counts from now."""
        self._idle_since = time.perf_counter()

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """The environment's `step`. The period is on disk when it returns."""
        began, core = time.perf_counter(), self._core
        when, state = core.time, core.state
        result = self.env.step(action)
        seconds = {"decision_seconds": began - self._idle_since, "step_seconds": time.perf_counter() - began}
        if core.outcome is None:  # a wrapper inside, such as Autoreset, began an episode instead
            self._end_episode()
            self.about |= {"seed": None, "reset_options": {}}
        else:
            if state is not self._left:  # a restored snapshot begins a new record
                self._end_episode()
            self._left = core.state
            writer = self._writer or self._begin_episode(when, state)
            self._write(writer, when, core.outcome, cast(Info, result[4]), seconds)
            if result[2] or result[3]:
                self._end_episode()
        self.start_clock()
        return result

    def close(self) -> None:
        """End the record, and close the curves and the environment."""
        if len(self._rows) < self._last_length:  # the stump at the end of training would look cheap
            self._rows = []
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

    def _write(
        self, writer: RunWriter, when: pd.Timestamp, outcome: Outcome, info: Info, seconds: dict[str, float]
    ) -> None:
        core, agent = self._core, self._agent
        case, period = core.case, core.period or 0
        fallbacks = getattr(getattr(agent, "solver_stats", None), "fallbacks", 0)
        row = {**scalar_row(case, period, when, info), **seconds, **agent_figures(agent)}
        row["agent_fallbacks"], self._agent_fallbacks = fallbacks - self._agent_fallbacks, fallbacks
        scenarios = named_scenarios(core.market, core.episode.forecast(period - 1), outcome.plan.stored_mwh)
        witnesses = witness_columns(core.market, scenarios, outcome.verdicts)
        elements = element_rows(case, period, info, getattr(agent, "y", None), witnesses)
        writer.append(row, elements)
        self._rows.append(row)
        if self._events:
            self._events.add_period(row, case.areas, elements["areas"])

    def _end_episode(self) -> None:
        """Whoever ended it: a wrapper outside, such as TimeLimit, shows only by the next reset."""
        if self._writer:
            self._writer.close()
        if self._events and self._rows:
            self._events.add_episode(summarise(pd.DataFrame(self._rows)))
            self._last_length = len(self._rows)
        self._writer, self._rows = None, []


def _claim(folder: Path, *, numbered: bool) -> Path:
    if not numbered:
        require_empty(folder)
    for attempt in count(1):
        chosen = folder if attempt == 1 else Path(f"{folder.resolve()}-{attempt}")
        try:
            chosen.mkdir(parents=True, exist_ok=not numbered)
            break
        except OSError as error:
            if not (numbered and chosen.exists()):
                raise InputError(
                    f"{chosen} cannot be made ({error.strerror}): choose another folder"
                ) from None
    return chosen
