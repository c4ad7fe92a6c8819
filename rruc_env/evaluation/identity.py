"""What must be unchanged for a stored episode to be reused. In doubt, the episode is played again."""

import hashlib
import io
import json
import os
import site
import sys
import sysconfig
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from gymnasium.utils.seeding import np_random

from rruc_env.data.series import WINDOW
from rruc_env.env.environment import UnitCommitmentEnv
from rruc_env.runs.settings import env_settings, versions


def digest(*parts: bytes | str | np.ndarray) -> str:
    sha = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else part if isinstance(part, bytes) else part.tobytes()
        sha.update(len(data).to_bytes(8) + data)
    return sha.hexdigest()


def episode_digests(env: UnitCommitmentEnv, seeds: list[int]) -> list[str]:
    """Of settings, versions and the data itself, so that an edited case or load file counts as a change."""
    case, layout = env.case, env.source.layout
    tables = case.buses, case.branches, case.units, case.storage
    matrices = layout.bus_p_mw, layout.bus_q_mvar
    static = digest(
        json.dumps([env_settings(env), versions(), case.base_mva], sort_keys=True),
        *(getattr(table, spec.name) for table in tables for spec in fields(table)),
        *(part for matrix in matrices for part in (matrix.data, matrix.indices, matrix.indptr)),
        layout.unit_profile,
    )
    digests = []
    for seed in seeds:
        episode = env.source.draw(np_random(seed)[0], env.start, env.periods)
        played = (part for t in range(env.periods) for part in (*episode.actual(t), episode.failed(t)))
        seen = (part for t in (*range(0, env.periods, WINDOW), env.periods) for part in episode.forecast(t))
        digests.append(digest(static, f"{seed} {episode.start}", *played, *seen))
    return digests


class _SteadyPickler(cloudpickle.Pickler):
    """Leaves out what differs between two runs of one script: the order of sets, and ids given to classes."""

    _CLASS_IDS: Mapping[str, type] = getattr(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", {})

    def persistent_id(self, value: object) -> object:
        if isinstance(value, set | frozenset) and all(isinstance(member, str) for member in value):
            return [type(value).__name__, *sorted(value)]
        return 0 if isinstance(value, str) and value in self._CLASS_IDS else None


def agent_digest(agent: object) -> str:
    """Of a name, or of an object with its code and state. `Inputs` covers the files behind them."""
    buffer = io.BytesIO()
    _SteadyPickler(buffer).dump(agent)
    return digest(buffer.getvalue())


def file_digest(path: str) -> str | None:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


class Inputs:
    """The source and data files this process reads, such as an agent's modules and weights, by content.

    Installed libraries are left out, but not the package that the agent itself comes from.
    """

    def __init__(self) -> None:
        self.digests: dict[str, str | None] = {}
        folders = [*map(sysconfig.get_path, ("stdlib", "platstdlib")), *site.getsitepackages()]
        folders += [site.getusersitepackages(), "/proc", "/sys", "/dev", "/etc", "/usr/share"]
        self._installed = tuple(os.path.join(folder, "") for folder in folders)
        sys.addaudithook(self._on_event)

    def add_modules(self, agent_module: str) -> None:
        """Imports mostly read cached byte code, so their sources are looked up."""
        package = agent_module.partition(".")[0]
        for name, module in list(sys.modules.items()):
            path = getattr(module, "__dict__", {}).get("__file__")
            if isinstance(path, str) and (name.partition(".")[0] == package or self._is_local(path)):
                self._add(path)

    def _on_event(self, event: str, args: tuple[Any, ...]) -> None:
        if event == "open" and isinstance(args[0], str | Path) and not args[2] & (os.O_WRONLY | os.O_RDWR):
            path = os.path.abspath(args[0])
            if self._is_local(path) and not path.endswith((".pyc", ".nbi", ".nbc")):
                self._add(path)

    def _is_local(self, path: str) -> bool:
        return not path.startswith(self._installed)

    def _add(self, path: str) -> None:
        if path not in self.digests and os.path.isfile(path):
            self.digests[path] = None  # first, since taking the digest opens the file too
            self.digests[path] = file_digest(path)
