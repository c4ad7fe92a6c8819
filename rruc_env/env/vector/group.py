"""Some copies in one process, and their results in a form that is quick to send and to batch."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.market.market import Market

Env = gym.Env[Any, Any]
Wrapper = Callable[[Env], Env]
Result = tuple[Any, Any, bool, bool, dict[str, Any]]


class Form(NamedTuple):
    """How a result lies in a record: the observation's parts, reward, two flags, then the `info`."""

    parts: tuple[str, ...] | None
    """None if the observation is one array."""
    keys: tuple[str, ...]
    fields: tuple[tuple[str, tuple[int, ...]], ...]

    @property
    def dtype(self) -> np.dtype[np.void]:
        return np.dtype([("", kind, shape) for kind, shape in self.fields], align=True)

    def result(self, values: Sequence[Any]) -> Result:
        """Of one copy or of a batch, from the value of each field."""
        count = 1 if self.parts is None else len(self.parts)
        obs = values[0] if self.parts is None else dict(zip(self.parts, values, strict=False))
        reward, terminated, truncated, *rest = values[count:]
        return obs, reward, terminated, truncated, dict(zip(self.keys, rest, strict=True))


class Stepped(NamedTuple):
    """The results as they are or, if all have one form, as the bytes of their records."""

    results: list[Result] | bytes
    form: Form | None = None
    """Only when it has changed."""


def _market(env: Env) -> Market:
    return cast(UnitCommitmentEnv, env.unwrapped).market


class Group:
    """Steps its copies in turn, and resets those whose episode is over.

    They solve in one set of arrays, which then stays in the processor's cache.
    """

    def __init__(self, envs: list[Env], wrappers: Sequence[Wrapper], mode: AutoresetMode) -> None:
        for env in envs[1:]:
            _market(env).work_in(_market(envs[0]))
        for wrapper in wrappers:
            envs = [wrapper(env) for env in envs]
        self.envs, self._mode, self._over = envs, mode, [False] * len(envs)
        self._obs: list[Any] = [None] * len(envs)
        self._sharing = True
        self._signature: object = None
        self._dtype: np.dtype[np.void] | None = None

    def itself(self) -> "Group":
        return self

    def hand_over(self) -> list[Env]:
        """The copies, each with arrays of its own again, as a user may step them on several threads."""
        for market in map(_market, self.envs[1:] if self._sharing else ()):
            market.work_in(market.fork())
        self._sharing = False
        return self.envs

    def reset(self, seeds: list[int | None], chosen: list[bool], options: Any) -> list[Any]:
        """A copy that is not chosen gives its last observation, and no `info`."""
        results = []
        for index, env in enumerate(self.envs):
            info: dict[str, Any] = {}
            if chosen[index]:
                self._obs[index], info = env.reset(seed=seeds[index], options=options)
                self._over[index] = False
            elif self._obs[index] is None:
                raise gym.error.ResetNeeded("reset all copies before resetting some")
            results.append((self._obs[index], info))
        return results

    def step(self, actions: Sequence[Any], resend_form: bool) -> Stepped:
        if resend_form:
            self._signature = None
        results = [self._step(index, action) for index, action in enumerate(actions)]
        self._obs = [result[0] for result in results]
        return self._as_records(results) or Stepped(results)

    def _step(self, index: int, action: Any) -> Result:
        env = self.envs[index]
        if self._over[index] and self._mode == AutoresetMode.NEXT_STEP:
            obs, info = env.reset()
            self._over[index] = False
            return obs, 0.0, False, False, info
        obs, reward, terminated, truncated, info = env.step(action)
        self._over[index] = terminated or truncated
        if self._over[index] and self._mode == AutoresetMode.SAME_STEP:
            final = {"final_obs": obs, "final_info": info}
            obs, info = env.reset()
            info = final | info
        return obs, reward, terminated, truncated, info

    def _as_records(self, results: list[Result]) -> Stepped | None:
        rows, signatures, form = [], set(), None
        for obs, reward, terminated, truncated, info in results:
            parts = tuple(obs) if isinstance(obs, dict) else None
            rows.append(
                (*(obs.values() if parts else [obs]), float(reward), terminated, truncated, *info.values())
            )
            signatures.add((parts, tuple(info), tuple(map(type, rows[-1]))))
        if len(signatures) > 1:
            return None
        parts, keys, kinds = signature = signatures.pop()
        if signature != self._signature:
            if "final_obs" in keys or not all(
                issubclass(k, int | float | np.number | np.ndarray) for k in kinds
            ):
                return None
            arrays = [np.asarray(value) for value in rows[0]]
            if any(array.dtype.kind not in "biuf" for array in arrays):
                return None
            form = Form(parts, keys, tuple((array.dtype.str, array.shape) for array in arrays))
            self._signature, self._dtype = signature, form.dtype
        return Stepped(np.array(rows, dtype=self._dtype).tobytes(), form)

    def call(
        self, name: str, arguments: tuple[Any, ...], keywords: dict[str, Any], chosen: list[bool]
    ) -> list[Any]:
        found = [env.get_wrapper_attr(name) for env in compress(self.envs, chosen)]
        return [value(*arguments, **keywords) if callable(value) else value for value in found]

    def assign(self, name: str, values: Sequence[Any]) -> None:
        for env, value in zip(self.envs, values, strict=True):
            env.set_wrapper_attr(name, value)

    def close(self) -> None:
        for env in self.envs:
            env.close()
