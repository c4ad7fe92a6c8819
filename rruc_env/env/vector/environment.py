"""The vector environment."""

import copy
from collections.abc import Callable, Sequence
from itertools import chain, pairwise
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from rruc_env.data.arrays import Bools
from rruc_env.data.errors import InputError, shown
from rruc_env.data.threads import cores, threads
from rruc_env.env import keywords as checks
from rruc_env.env.vector.group import Env, Form, Group, Result, Stepped, Wrapper
from rruc_env.env.vector.hosts import Elsewhere, Here

MAX_COPIES = 10_000
_COPIES_WORTH_A_PROCESS = 2


class VectorEnv(gym.vector.VectorEnv):
    """Copies of the environment `env_id`, shared among processes. `gym.make_vec` gives one.

    Copy i plays exactly as a single environment with its seed.

    ## Arguments
    - `processes`: how many work, this one included. By default RRUC_THREADS, or else one for each core, while
      each has two copies.
    - `autoreset_mode`: as for Gymnasium's `SyncVectorEnv`.
    - `wrappers`: applied to each copy in its process, the innermost first.
    - Other keywords go to `gym.make`.

    A setting that cannot be used raises `InputError`.
    """

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        *,
        processes: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        wrappers: Sequence[Wrapper] = (),
        **keywords: Any,
    ) -> None:
        self._hosts: list[Here | Elsewhere] = []
        self.num_envs = count = checks.whole_number("num_envs", num_envs, 1, MAX_COPIES)
        if processes is None:
            processes = max(min(threads(cores()), count // _COPIES_WORTH_A_PROCESS), 1)
        processes = min(checks.whole_number("processes", processes, 1, MAX_COPIES), count)
        name = getattr(autoreset_mode, "value", autoreset_mode)
        checks.check_choice("autoreset_mode", name, tuple(mode.value for mode in AutoresetMode))
        self.autoreset_mode, template = AutoresetMode(name), gym.make(env_id, **keywords)
        ends = [count * k // processes for k in range(processes + 1)]
        self._parts = [slice(*pair) for pair in pairwise(ends)]
        for part in self._parts:
            recipe = [copy.deepcopy(template) for _ in range(count)[part]], wrappers, self.autoreset_mode
            self._hosts.append(Elsewhere(*recipe) if self._hosts else Here(local := Group(*recipe)))
        self._first = first = local.envs[0]
        self.metadata = first.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode, self._plain = first.render_mode, not wrappers
        self.single_observation_space, self.single_action_space = first.observation_space, first.action_space
        self.observation_space = batch_space(first.observation_space, count)
        self.action_space = batch_space(first.action_space, count)
        self._batteries = len(first.unwrapped.case.storage)  # type: ignore[attr-defined]
        self._interrupted = False
        self._forms: dict[int, tuple[Form, np.dtype[np.void]]] = {}

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Copy i gets `seed` + i, or its own of a list. `options["reset_mask"]` chooses the copies."""
        count, options = self.num_envs, dict(options or {})
        seeds = [int(seed) + i for i in range(count)] if isinstance(seed, int | np.integer) else seed
        seeds = [None] * count if seeds is None else list(seeds)
        chosen = np.asarray(options.pop("reset_mask", np.ones(count, dtype=bool)))
        if len(seeds) != count:
            raise InputError(f"seed must be one number, or one for each of the {count} copies")
        if chosen.shape != (count,) or chosen.dtype != bool or not chosen.any():
            raise InputError(f"reset_mask must be {count} booleans, one of them True; got {shown(chosen)}")
        flags, info = chosen.tolist(), dict[str, Any]()
        results = self._flat("reset", lambda part: (seeds[part], flags[part], options or None))
        for index, (_, own) in enumerate(results):
            info = self._add_info(info, own, index)
        return self._stack([obs for obs, _ in results]), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """A row of actions for each copy. A malformed one raises `InputError`, and no copy moves."""
        actions = self._checked(actions) if self._plain else list(iterate(self.action_space, actions))
        lost, self._interrupted = self._interrupted, True  # an error in one group drops the others' replies
        replies: list[Stepped] = self._each("step", lambda part: (actions[part], lost))
        self._interrupted = False
        for host, reply in enumerate(replies):
            if reply.form:
                self._forms[host] = next(
                    (known for known in self._forms.values() if known[0] == reply.form),
                    (reply.form, reply.form.dtype),
                )
        if all(
            isinstance(reply.results, bytes) and self._forms[k] is self._forms[0]
            for k, reply in enumerate(replies)
        ):
            form, dtype = self._forms[0]
            records = np.frombuffer(b"".join([reply.results for reply in replies]), dtype)  # type: ignore[misc]
            obs, *outcome, info = form.result([records[name].copy() for name in dtype.names or ()])
            present = np.ones((len(info), self.num_envs), dtype=bool)
            info.update(zip(["_" + key for key in form.keys], present, strict=True))
        else:
            results = [result for host, reply in enumerate(replies) for result in self._singly(host, reply)]
            observations, rewards, terminated, truncated, infos = zip(*results, strict=True)
            obs, info = self._stack(observations), {}
            outcome = [np.array(rewards, dtype=float), np.array(terminated), np.array(truncated)]
            for index, own in enumerate(infos):
                info = self._add_info(info, own, index)
        return obs, outcome[0], outcome[1], outcome[2], info

    def action_masks(self) -> Bools:
        """A row for each copy, as MaskablePPO reads it."""
        return np.array(self.call("action_masks"))

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Of each copy: what the method returns, or the attribute."""
        return tuple(self.call_on([True] * self.num_envs, name, *arguments, **keywords))

    def call_on(self, chosen: list[bool], name: str, /, *arguments: Any, **keywords: Any) -> list[Any]:
        """The same, of the chosen copies."""
        return self._flat("call", lambda part: (name, arguments, keywords, chosen[part]))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """As `call`, without arguments."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """One value for all copies, or a list or tuple with one for each."""
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(
                f"give one value, or one for each of the {self.num_envs} copies, not {len(values)}"
            )
        self._each("assign", lambda part: (name, values[part]))

    def is_wrapped(self, kind: type) -> bool:
        """Whether the copies wear a wrapper of this class."""
        env = self._first
        while isinstance(env, gym.Wrapper) and not isinstance(env, kind):
            env = env.env
        return isinstance(env, kind)

    def render(self) -> tuple[Any, ...]:
        """Each copy's picture or text."""
        return self.call("render")

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        return self.call("np_random")

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.call("np_random_seed")

    @property
    def envs(self) -> list[Env]:
        """The copies themselves. Asking for them moves them all into this process, for good."""
        groups, hosts = self._each("itself", lambda _: ()), self._hosts
        self._hosts = [Here(group) for group in groups]
        for host in hosts:
            host.stop()
        return [env for group in groups for env in group.hand_over()]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_hosts": [Here(group) for group in self._each("itself", lambda _: ())]}

    def close_extras(self, **_: Any) -> None:
        try:
            self._each("close", lambda _: ())
        except RuntimeError:  # a process has ended already
            pass
        finally:
            for host in self._hosts:
                host.stop()

    def _each(self, method: str, arguments: Callable[[slice], tuple[Any, ...]]) -> list[Any]:
        for host, part in zip(self._hosts, self._parts, strict=True):
            host.ask(method, *arguments(part))
        return [host.answer() for host in self._hosts]

    def _flat(self, method: str, arguments: Callable[[slice], tuple[Any, ...]]) -> list[Any]:
        return list(chain.from_iterable(self._each(method, arguments)))

    def _checked(self, actions: Any) -> Any:
        units = self.single_action_space.shape[0] - 2 * self._batteries  # type: ignore[index]
        rows = [
            checks.request(row, units, self._batteries) for row in (actions if np.iterable(actions) else ())
        ]
        if len(rows) != self.num_envs:
            raise InputError(f"give an action for each of the {self.num_envs} copies, not {len(rows)}")
        return np.array(rows)

    def _singly(self, host: int, reply: Stepped) -> list[Result]:
        if not isinstance(reply.results, bytes):
            return reply.results
        form, dtype = self._forms[host]
        return [form.result(record) for record in np.frombuffer(reply.results, dtype).tolist()]

    def _stack(self, observations: Sequence[Any]) -> Any:
        space = self.single_observation_space
        empty: Any = create_empty_array(space, self.num_envs)
        return concatenate(space, observations, empty)
