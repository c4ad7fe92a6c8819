"""The measurements of speed.py. Each runs in a process of its own, perhaps on another release or Python.

So each imports what it needs itself, and prints its result as JSON.
"""

import json
import resource
import sys
import warnings
from collections.abc import Sequence
from time import perf_counter as clock
from typing import Any

import numpy as np

TURN, ROUNDS = 48, 2


def peer(seeds: Sequence[int]) -> float:
    """Seconds for a do-nothing step of Grid2Op with lightsim2grid, over whole episodes."""
    import grid2op
    from grid2op.Parameters import Parameters
    from lightsim2grid import LightSimBackend

    parameters = Parameters()
    parameters.NO_OVERFLOW_DISCONNECTION = True
    env = grid2op.make("l2rpn_wcci_2022", test=True, backend=LightSimBackend(), param=parameters)
    nothing, seconds, steps = env.action_space({}), 0.0, 0
    for seed in seeds:
        env.reset(seed=seed)
        began, done = clock(), False
        while not done:
            done, steps = env.step(nothing)[2], steps + 1
        seconds += clock() - began
    return seconds / steps


def _actions(env: Any, policy: str, seed: int) -> list[Any]:
    from rruc_agents import RandomAgent, RRUCAgent

    agent = RRUCAgent(env) if policy == "rruc" else RandomAgent(env, seed=seed)
    obs, actions = env.reset(seed=seed)[0], []
    for _ in range(env.periods):
        actions.append(agent.act(obs))
        obs = env.step(actions[-1])[0]
    return actions


def _play(env: Any, actions: Sequence[Any]) -> float:
    began = clock()
    for action in actions:
        env.step(action)
    return clock() - began


def _replay(env: Any, seed: int, actions: Sequence[Any]) -> float:
    env.reset(seed=seed)
    return _play(env, actions) / len(actions)


def _make(env_id: str, **keywords: Any) -> Any:
    import gymnasium as gym

    return gym.make(f"rruc_env:rruc_env/{env_id}", **keywords)


def step(env_id: str, policy: str, seeds: Sequence[int]) -> float:
    """Seconds for a step, replaying the policy's episodes."""
    env = _make(env_id)
    return float(np.mean([_replay(env, seed, _actions(env, policy, seed)) for seed in seeds]))


def outages(env_id: str, seeds: Sequence[int]) -> list[float]:
    """Seconds for a step with N-1 and without, replaying RRUC's episodes under N-1 by turns."""
    from dataclasses import replace

    plain = _make(env_id)
    tested = _make(env_id, security=replace(plain.market.security, n_minus_1=True))
    seconds = np.zeros(2)
    for seed in seeds:
        actions = _actions(tested, "rruc", seed)
        for env in (tested, plain):
            env.reset(seed=seed)
        for first in range(0, len(actions), TURN):
            seconds += [_play(env, actions[first : first + TURN]) for env in (tested, plain)]
    return list(seconds / (len(seeds) * plain.periods))


def vector(env_id: str, policy: str, copies: int) -> list[float]:
    """Seconds for a step of one copy among many, and alone, on the same episodes.

    The two take turns every `TURN` periods, so that a change in the machine's pace meets both.
    """
    import gymnasium as gym

    singles = [_make(env_id) for _ in range(copies)]
    episodes = [_actions(env, policy, seed) for seed, env in enumerate(singles)]
    envs, batches = gym.make_vec(f"rruc_env/{env_id}", num_envs=copies), np.stack(episodes, axis=1)
    envs.reset(seed=0)
    envs.step(batches[0])  # the other processes load the compiled code
    together = alone = 0.0
    for _ in range(ROUNDS):
        envs.reset(seed=0)
        for seed, env in enumerate(singles):
            env.reset(seed=seed)
        for first in range(0, len(batches), TURN):
            turn = batches[first : first + TURN]
            together += _play(envs, list(turn))
            alone += sum(_play(env, list(turn[:, copy])) for copy, env in enumerate(singles))
    envs.close()
    return [seconds / (ROUNDS * copies * len(batches)) for seconds in (together, alone)]


def grid(buses: int, grid_seed: int, periods: int) -> dict[str, Any]:
    """Seconds for RRUC's decision and the step, period by period, while the week's peak enters the window."""
    from rruc_agents import RRUCAgent

    first_step()
    env = _make("Paper-v0", buses=buses, grid_seed=grid_seed, start="2025-06-20T11:00", periods=periods)
    agent, obs, seconds, cost = RRUCAgent(env), env.reset(seed=0)[0], [], 0.0
    for _ in range(periods):
        began = clock()
        obs, _, _, _, info = env.step(agent.act(obs))
        seconds.append(clock() - began)
        cost += info["total_cost"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return {"seconds": seconds, "cost": cost, "peak_gb": peak}


def first_step() -> float:
    """Seconds from a made environment to the end of its first step. With an empty cache, the compiler's."""
    env = _make("Paper-v0", periods=1)
    began = clock()
    env.step(env.reset(seed=0)[0]["on"])
    return clock() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, *arguments = json.loads(sys.argv[1])
    print(json.dumps(globals()[name](*arguments)))
