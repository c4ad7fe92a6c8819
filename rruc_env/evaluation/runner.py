"""The benchmark: plan the jobs, do those that are not stored yet, and tabulate."""

import inspect
import math
import pickle
import tempfile
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import closing, nullcontext
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import gymnasium as gym
import pandas as pd
from tqdm import tqdm

from rruc_env.data.errors import InputError
from rruc_env.data.series import Series
from rruc_env.env.environment import KEYWORDS, UnitCommitmentEnv
from rruc_env.env.keywords import check_names
from rruc_env.evaluation.entries import Entry, choose_reference, read_entries, read_env
from rruc_env.evaluation.identity import digest, episode_digests
from rruc_env.evaluation.jobs import Job, Result, Watch, do_job
from rruc_env.evaluation.local import Finished, default_workers, run_locally
from rruc_env.evaluation.store import About, Store
from rruc_env.evaluation.table import as_csv, episode_table, leaderboard
from rruc_env.runs.settings import env_settings, versions

SAMPLED_EPISODES = 10
TIMEOUT_S = 600.0
LONGEST_TIMEOUT_S = 1e6
_OF_GYMNASIUM = ("max_episode_steps", "disable_env_checker")


def benchmark(
    agents: object,
    env: str | gym.Env[Any, Any] = "paper",
    *,
    episodes: int | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    reference: str | None = None,
    bound: bool = False,
    timeout: float = TIMEOUT_S,
    workers: int | None = None,
    ray: str | None = None,
    progress: bool = True,
    **keywords: Any,
) -> pd.DataFrame:
    """Play every agent on the same episodes, and return a row of means for each.

    - `agents`: a list, or a dict by name, of shipped names, `module:name`, model files, classes, factories
      of `env`, instances, or functions of `obs`.
    - `env`: a task's id or its name in `rruc list`, with `keywords` as for `gym.make`; or an environment.
    - `episodes`, `seed`: seeds count up from `seed`. By default one episode of a fixed week, else ten.
    - `out`: where episodes are stored and resumed from. Without it nothing is kept.
    - `reference`: the agent that differences are taken to. By default RRUC if it plays, else the first.
    - `bound`: add each agent's gap to the lower bound.
    - `timeout`: seconds for one decision, after which the episode fails.
    - `workers`: local processes, by default one for each core. `ray`: a cluster's address, or "local".

    `attrs["errors"]` of the result lists the failed episodes. An agent's name, a setting or a folder that
    cannot be used raises `InputError` before anything is written.
    """
    check_names(keywords, [*inspect.getfullargspec(benchmark).kwonlyargs, *KEYWORDS, *_OF_GYMNASIUM])
    _check(episodes, seed, workers, timeout)
    entries = read_entries(agents)
    reference, core = choose_reference(list(entries), reference), read_env(env, keywords)
    episodes = episodes or (1 if isinstance(core.source, Series) else SAMPLED_EPISODES)
    seeds = list(range(seed, seed + episodes))
    jobs = _plan(entries, core, seeds, min(float(timeout), LONGEST_TIMEOUT_S), bound=bound)
    about = About(
        agents=list(entries),
        reference=reference,
        seeds=seeds,
        bound=bool(bound),
        case=core.case.name,
        settings=env_settings(core),
        versions=versions(),
    )
    with tempfile.TemporaryDirectory(prefix="rruc-") if out is None else nullcontext(out) as folder:
        store = Store(Path(folder), about)
        to_do, stale = store.begin(jobs)
        try:
            if stale:
                _warn(
                    f"{stale} stored results are for other code, data or settings: moved to {folder}/replaced"
                )
            bar = tqdm(total=len(jobs) * core.periods, unit="period", leave=False, disable=not progress)
            with bar:
                bar.update((len(jobs) - len(to_do)) * core.periods)
                count = workers or default_workers(len(core.case.buses))
                _play(store, to_do, entries, count, ray, bar, curves=out is not None)
            return _tabulate(store)
        finally:
            store.clean()


def _check(episodes: int | None, seed: int, workers: int | None, timeout: float) -> None:
    for name, value, least in (("episodes", episodes, 1), ("seed", seed or 0, 0), ("workers", workers, 1)):
        if value is not None and not (isinstance(value, Integral) and least <= int(value)):
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    if not isinstance(timeout, Real) or not 0 < float(timeout) <= math.inf:
        raise InputError(f"timeout must be a number of seconds above 0, not {timeout!r}")


def _plan(
    entries: Mapping[str, Entry], env: UnitCommitmentEnv, seeds: list[int], timeout_s: float, *, bound: bool
) -> list[Job]:
    pickled, episodes = pickle.dumps(env), dict(zip(seeds, episode_digests(env, seeds), strict=True))
    jobs = [
        Job(name, seed, digest(episode, entry.key), pickled, entry.pickled, timeout_s)
        for name, entry in entries.items()
        for seed, episode in episodes.items()
    ]
    return jobs + [
        Job(None, seed, episode, pickled, b"", timeout_s) for seed, episode in episodes.items() if bound
    ]


def _play(
    store: Store,
    jobs: list[Job],
    entries: Mapping[str, Entry],
    workers: int,
    ray: str | None,
    bar: tqdm,
    *,
    curves: bool,
) -> None:
    periods, left = store.about["settings"]["periods"], Counter(job.name for job in jobs)
    shown: Counter[tuple[str | None, int]] = Counter()

    def advance(job: Job, played: int = 1) -> None:
        played = min(played, periods - shown[job.name, job.seed])
        shown[job.name, job.seed] += played
        bar.update(played)

    def finished() -> Finished:
        tasks = [(job, store.staging()) for job in jobs if job.agent or job.name is None]
        if tasks and ray:
            from rruc_env.evaluation.cluster import run_on_ray

            yield from run_on_ray(tasks, ray, workers)
        elif tasks:
            yield from run_locally(tasks, workers, advance)
        for job in jobs:
            if job.name is not None and not job.agent:
                folder = store.staging()
                yield job, folder, do_job(job, folder, Watch(), entries[job.name].agent)

    for name in entries:
        if curves and not left[name]:
            store.write_curves(name)
    with closing(finished()) as results:
        for job, folder, result in results:
            store.commit(job, folder, result)
            advance(job, periods)
            _tell(job, result)
            left[job.name] -= 1
            if curves and job.name is not None and not left[job.name]:
                store.write_curves(job.name)


def _tell(job: Job, result: Result) -> None:
    if "error" in result:
        _warn(f"{job.name or 'the lower bound'} failed on seed {job.seed}: {result['error']}")


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def _tabulate(store: Store) -> pd.DataFrame:
    episodes = episode_table(store)
    table = leaderboard(episodes, store.about["reference"], bound=store.about["bound"])
    store.write("episodes.csv", as_csv(episodes))
    store.write("table.csv", as_csv(table))
    failures = episodes.loc[episodes["error"] != "", ["error"]].reset_index().to_dict("records")
    table.attrs |= {"errors": failures, "seeds": store.seeds, "settings": store.about["settings"]}
    return table
