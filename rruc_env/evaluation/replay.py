"""Whether a stored run is the episode that its task and seed give. The audit alone cannot tell."""

from dataclasses import fields, replace
from typing import cast

import gymnasium as gym
import numpy as np
from numpy.lib.recfunctions import append_fields

from rruc_env.audit import Breach, audit
from rruc_env.audit.findings import FAILED, ON, STARTING, Findings, near
from rruc_env.audit.security import has_witnesses
from rruc_env.audit.storage import stored_before
from rruc_env.data.arrays import Floats
from rruc_env.data.errors import InputError
from rruc_env.data.series import Series
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.files import LoadFile
from rruc_env.market.fleet import COUNTERS
from rruc_env.runs.folder import Run
from rruc_env.runs.rows import Columns
from rruc_env.runs.settings import ENV_IDS
from rruc_env.runs.witnesses import named_scenarios, witness_columns

_RULE, _DETAIL = "replay", " is stored as {:.3f}, but the task has {:.3f}"


def replay(run: Run) -> list[Breach]:
    """The audit's breaches, and each way in which a run differs from the episode of its task and seed.

    For a run of version 1, the market finds the witnesses that the audit then checks. Raises `InputError` if
    the run does not say enough to make its episode again, or the files that it names are gone.
    """
    env, findings = _episode_of(run), Findings(run)
    if breaches := _other_task(run, env):
        return breaches + audit(run)
    _check_start(run, env, findings)
    market, found = env.market, []
    committed, stored_mwh = np.isin(run.units["status"], (STARTING, ON)), stored_before(run)
    for row in range(len(run.periods)):
        now, failed = market.scenarios.period(env.episode.actual(row)), env.episode.failed(row)
        scenarios = named_scenarios(market, env.episode.forecast(row), stored_mwh[row])
        expected = witness_columns(market, scenarios, {})
        expected["buses"] |= {"load_p_mw": now.load_p_mw, "load_q_mvar": now.load_q_mvar}
        expected["units"]["available_mw"] = env.case.units.p_max_mw * now.share * ~failed
        for table, kind in (("buses", "bus"), ("units", "unit")):
            records = getattr(run, table)[row]
            for column in (name for name in expected[table] if name in records.dtype.names):
                stored, due = records[column], expected[table][column]
                findings.require(near(stored, due, 1e-4), row, kind, _RULE, column + _DETAIL, stored, due)
        holds, words = (run.units["status"][row] == FAILED) == failed, np.where(failed, "is", "is not")
        findings.require(holds, row, "unit", _RULE, "in the task it {} on outage", words)
        if not has_witnesses(run):
            verdicts = {
                name: test.judge(committed[row], scenarios[name]) for name, test in market.tests.items()
            }
            found.append(witness_columns(market, scenarios, verdicts))
    witnessed = _with_columns(run, found) if found else run
    return sorted(findings.breaches + audit(witnessed), key=lambda breach: breach.period)


def _episode_of(run: Run) -> UnitCommitmentEnv:
    def refusal(cause: str) -> InputError:
        return InputError(f"{run.folder} cannot be replayed: {cause}")

    settings, options = dict(run.about["settings"]), run.about.get("reset_options", {})
    if (env_id := settings.pop("env", None)) not in ENV_IDS.values():
        raise refusal("it names no task; record an environment that gym.make gave for an id of rruc_env")
    if "snapshot" in options or run.periods.index[0] != 1:
        raise refusal("it begins from a snapshot; record an episode from its reset")
    try:
        if isinstance(settings.get("load"), dict):
            settings["load"] = LoadFile(**settings["load"])
        env = cast(UnitCommitmentEnv, gym.make(env_id, **settings).unwrapped)
        if run.about["seed"] is not None or isinstance(env.source, Series):
            env.reset(seed=run.about["seed"], options={"start": options.get("start")})
    except (InputError, TypeError, gym.error.Error) as error:
        cure = "the case and the load must have been given by name or as files, and be found from this folder"
        raise refusal(f"{str(error).partition(' was raised from')[0]} ({cure})") from None
    if env.period is None:
        raise refusal("its episode was reset without a seed")
    return env


def _other_task(run: Run, env: UnitCommitmentEnv) -> list[Breach]:
    """Differences after which nothing else can be compared."""
    faults = {"time": f"the task begins at {env.episode.start}"} if run.times[0] != env.episode.start else {}
    if len(run.periods) > env.periods:
        faults["period"] = f"the task has {env.periods} periods"
    if run.case.base_mva != env.case.base_mva:
        faults["case/case.json"] = f"the task's base_mva is {env.case.base_mva:g}"
    for name in ("buses", "branches", "units", "storage"):
        stored, due = getattr(run.case, name), getattr(env.case, name)
        columns = [spec.name for spec in fields(due)]
        if changed := [
            column for column in columns if not _same(getattr(stored, column), getattr(due, column))
        ]:
            faults[f"case/{name}.csv"] = f"the task has other {', '.join(changed)}"
    return [Breach(1, element, _RULE, detail) for element, detail in faults.items()]


def _same(stored: np.ndarray, due: np.ndarray) -> bool:
    if stored.shape == due.shape and due.dtype.kind == "f":
        return np.allclose(stored, due, rtol=1e-9, atol=1e-12)
    return np.array_equal(stored, due)


def _check_start(run: Run, env: UnitCommitmentEnv, findings: Findings) -> None:
    """Outputs are left out, since equally cheap units may share a load in many ways."""
    for kind, names in (("unit", ("on", *COUNTERS)), ("battery", ("stored_mwh",))):
        for name in names:
            stored: Floats = getattr(run.start, name).astype(float)
            due: Floats = getattr(env.state, name).astype(float)
            findings.require(near(stored, due), 0, kind, _RULE, f"the starting {name}{_DETAIL}", stored, due)


def _with_columns(run: Run, periods: list[dict[str, Columns]]) -> Run:
    def extended(table: str) -> np.ndarray:
        records, names = getattr(run, table), list(periods[0][table])
        columns = [np.concatenate([period[table][name] for period in periods]) for name in names]
        return append_fields(np.ravel(records), names, columns, usemask=False).reshape(records.shape)

    return replace(run, buses=extended("buses"), units=extended("units"))
