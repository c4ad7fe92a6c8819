"""The stored form of a moment in an episode: JSON, so that loading it runs no code.

The episode itself is not stored. It is drawn again from the random state that drew it, and checked.
"""

import hashlib
import json
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rruc_env.data.arrays import Floats
from rruc_env.data.case import Case
from rruc_env.data.errors import InputError, shown
from rruc_env.data.series import Episode, Source
from rruc_env.data.settings import Prices, Rules, Security
from rruc_env.env.keywords import whole_number
from rruc_env.files.tables.text import MAX_FILE_BYTES, read_bytes
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import FleetState
from rruc_env.market.initial_state import COLUMNS, checked_state
from rruc_env.market.market import Market
from rruc_env.market.warm_starts import WarmStart
from rruc_env.solver.steps import Point

FORMAT, VERSION = "rruc-env snapshot", 2
"""Version 1 has no batteries, and none of the settings that it leaves at their defaults."""
_DISPATCH = {
    "units": ("p_mw", "q_mvar"),
    "buses": ("vm_pu", "va_deg", "lmp", "slack_p_mw", "slack_q_mvar"),
    "branches": ("flow_p_mw", "flow_mva"),
    "storage": ("storage_p_mw", "storage_q_mvar"),
}


class Origin(NamedTuple):
    """What `Source.draw` was given."""

    random_state: Any
    start: pd.Timestamp | None


class Moment(NamedTuple):
    origin: Origin
    episode: Episode
    period: int
    state: FleetState
    last: Dispatch
    warm: WarmStart
    rng: np.random.Generator
    """For later resets."""
    seed: int


def write_snapshot(moment: Moment, market: Market, periods: int) -> bytes:
    origin, warm = moment.origin, moment.warm
    if {origin.random_state["bit_generator"], type(moment.rng.bit_generator).__name__} != {"PCG64"}:
        raise InputError("a snapshot stores only PCG64, NumPy's default generator: use it, or copy the env")
    content = {
        "format": FORMAT,
        "version": VERSION,
        "case": {"name": market.case.name, "digest": _digest(market.case)},
        "settings": _settings(market, periods),
        "episode": {
            "random_state": origin.random_state,
            "start": None if origin.start is None else origin.start.isoformat(),
            "begins": moment.episode.start.isoformat(),
            "totals": _totals(moment.episode, periods),
        },
        "period": moment.period,
        "state": {name: getattr(moment.state, name) for name in COLUMNS},
        "dispatch": moment.last._asdict(),
        "warm_start": warm.point and {"running": list(warm.running), "point": list(warm.point)},
        "witnesses": warm.witnesses,
        "random_state": moment.rng.bit_generator.state,
        "seed": moment.seed,
    }
    return json.dumps(content, default=lambda array: array.tolist(), separators=(",", ":")).encode()


def read_snapshot(snapshot: Any, market: Market, source: Source, periods: int) -> Moment:
    """From the bytes that `write_snapshot` gave, or a file of them. Changes nothing."""
    if isinstance(snapshot, str) and snapshot.lstrip().startswith("{"):
        snapshot = snapshot.encode()
    label = "the snapshot"
    if isinstance(snapshot, str | PathLike):
        label, snapshot = str(snapshot), read_bytes(Path(snapshot).expanduser())
    if not isinstance(snapshot, bytes | bytearray):
        raise InputError(f"snapshot must be the bytes of env.snapshot() or their file, not {shown(snapshot)}")
    if len(snapshot) > MAX_FILE_BYTES:
        raise InputError(f"{label} is over the limit of {MAX_FILE_BYTES // 10**6} MB")
    try:
        content = json.loads(snapshot)
        _check_fit(_migrated(content), market, periods, label)
        return _moment(content, market, source, periods, label)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{label} is damaged or no snapshot ({type(error).__name__}: {error}): "
            "give what env.snapshot() returned, unchanged"
        ) from error


def _migrated(content: Any) -> Any:
    if content["version"] == 1:
        content["state"]["stored_mwh"], content["warm_start"] = [], None  # its rows were in another order
        content["dispatch"] |= {name: [] for name in _DISPATCH["storage"]}
        content["settings"] = _flat(Prices(), Security(), Rules()) | content["settings"]
    return content


def _check_fit(content: Any, market: Market, periods: int, label: str) -> None:
    if content["format"] != FORMAT or content["version"] < 1:
        raise ValueError("unknown format")
    if content["version"] > VERSION:
        raise InputError(
            f"{label} has version {content['version']}, and this release reads up to {VERSION}: "
            "upgrade rruc-env"
        )
    if content["case"]["digest"] != _digest(market.case):
        raise InputError(
            f"{label} is of another case ({content['case']['name']}) than this environment's "
            f"({market.case.name}), or of other unit data: make the environment with the same id and keywords"
        )
    ours = _settings(market, periods)
    for name, value in content["settings"].items():
        if ours[name] != value:
            raise InputError(f"{label} was taken with {name} = {value}, not {ours[name]}: set it the same")


def _moment(content: Any, market: Market, source: Source, periods: int, label: str) -> Moment:
    stored, warm = content["episode"], content["warm_start"]
    origin = Origin(stored["random_state"], stored["start"] and pd.Timestamp(stored["start"]).as_unit("ns"))
    episode = source.draw(_generator(origin.random_state), origin.start, periods)
    totals = _totals(episode, periods)
    same = episode.start == pd.Timestamp(stored["begins"]) and len(stored["totals"]) == len(totals)
    if not (same and np.allclose(totals, stored["totals"], rtol=1e-9, atol=0)):
        raise InputError(
            f"{label} is of an episode that this environment does not draw: make it with the same "
            "load, start, split and operations"
        )
    period = whole_number(f"{label}: period", content["period"], 0, periods)
    columns = {name: content["state"][name] for name in COLUMNS}
    last = {
        name: _finite(content["dispatch"][name]).reshape(len(getattr(market.case, table)))
        for table, names in _DISPATCH.items()
        for name in names
    }
    return Moment(
        origin,
        episode,
        period,
        checked_state(market, columns, episode.failed(period), label),
        Dispatch(solved=bool(content["dispatch"]["solved"]), **last),
        WarmStart(
            bytes(list(warm["running"])) if warm else b"",
            warm and Point(*map(_finite, warm["point"])),
            {name: _finite(x) for name, x in content.get("witnesses", {}).items()},
        ),
        _generator(content["random_state"]),
        int(content["seed"]),
    )


def _finite(values: Any) -> Floats:
    return np.asarray_chkfinite(values, dtype=float)


def _generator(state: Any) -> np.random.Generator:
    bits = np.random.PCG64(0)
    bits.state = state
    return np.random.Generator(bits)


def _settings(market: Market, periods: int) -> dict[str, float]:
    return {"periods": periods} | _flat(market.prices, market.security, market.rules)


def _flat(prices: Prices, security: Security, rules: Rules) -> dict[str, float]:
    groups = {"prices": asdict(prices), "security": asdict(security), "rules": asdict(rules)}
    return {f"{group}.{name}": float(value) for group, part in groups.items() for name, value in part.items()}


def _digest(case: Case) -> str:
    """In single precision and without default columns, so that it outlasts a platform and a new column."""
    digest = hashlib.sha256(repr(float(case.base_mva)).encode())
    for table in (case.buses, case.branches, case.units, *([case.storage] if len(case.storage) else [])):
        for spec in sorted(fields(table), key=lambda spec: spec.name):
            values, default = getattr(table, spec.name), spec.metadata["default"]
            if default is None or (values != default).any():
                text = values.dtype.kind == "U"
                data = "\n".join(values).encode() if text else (values + 0.0).astype("<f4").tobytes()
                digest.update(spec.name.encode() + data)
    return digest.hexdigest()


def _totals(episode: Episode, periods: int) -> list[float]:
    """Sums that tell one episode from another, and stand a platform's rounding."""
    actual = [episode.actual(period) for period in range(periods)]
    parts = [*map(np.array, zip(*actual, strict=True)), *episode.forecast(0), *episode.forecast(periods)]
    outages = sum(int(episode.failed(period).sum()) for period in range(periods + 1))
    return [*(float(abs(part).sum()) for part in parts), outages]
