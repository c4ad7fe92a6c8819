"""The benchmark folder. An episode appears in it by one rename, whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import closing
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any

from rruc_env.data.errors import InputError
from rruc_env.evaluation.identity import file_digest
from rruc_env.evaluation.jobs import Job, Result
from rruc_env.runs.events import EventLog
from rruc_env.runs.folder import file_name, read_run, read_versioned, require_empty
from rruc_env.runs.summary import summarise

FORMAT_VERSION = 2
"""Version 1 holds run folders of version 1, and no `storage_cost`."""
BOUND_FOLDER, SET_ASIDE, CURVES, STAGING = "lower-bound", "replaced", "tensorboard", ".staging"


def agent_folders(names: Iterable[str]) -> dict[str, str]:
    """Distinct even where file names ignore case."""
    taken, folders = {BOUND_FOLDER, SET_ASIDE, CURVES, "figures"}, {}
    for name in names:
        folder = file_name(name)
        while folder.lower() in taken:
            folder += "_"
        taken.add(folder.lower())
        folders[name] = folder
    return folders


class Store:
    def __init__(self, folder: Path, about: Mapping[str, Any]) -> None:
        self.folder, self.about = folder, about
        self.seeds: list[int] = about["seeds"]
        self.agents = agent_folders(about["agents"])
        self._digest = cache(file_digest)

    @classmethod
    def read(cls, folder: Path) -> "Store":
        about = read_versioned(folder / "benchmark.json", FORMAT_VERSION)
        if missing := {"agents", "case", "seeds", "reference", "bound", "settings", "versions"} - set(about):
            raise InputError(f"{folder}/benchmark.json lacks {', '.join(sorted(missing))}: run it again")
        return cls(folder, about)

    def begin(self, jobs: Iterable[Job]) -> tuple[list[Job], int]:
        """The jobs still to do, and how many finished episodes were set aside as out of date."""
        if (self.folder / "benchmark.json").is_file():
            self.read(self.folder)
        elif self.folder.is_file() or set(self.folder.glob("*")) - {self.folder / STAGING}:
            require_empty(self.folder)
        self.clean()
        try:
            (self.folder / STAGING).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.folder} cannot be written ({error.strerror}): choose another") from None
        to_do = [job for job in jobs if not self._reusable(job)]
        stale = sum("error" not in self.result(job.name, job.seed) for job in to_do)
        stamp = f"{datetime.now():%Y%m%d-%H%M%S-%f}"
        for place in filter(Path.exists, (self.place(job.name, job.seed) for job in to_do)):
            os.renames(place, self.folder / SET_ASIDE / stamp / place.relative_to(self.folder))
        self.write("benchmark.json", json.dumps({"format_version": FORMAT_VERSION, **self.about}, indent=2))
        return to_do, stale

    def place(self, name: str | None, seed: int) -> Path:
        return self.folder / (BOUND_FOLDER if name is None else self.agents[name]) / f"seed-{seed}"

    def result(self, name: str | None, seed: int) -> Result:
        try:
            return dict(json.loads((self.place(name, seed) / "result.json").read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return {"error": "not played yet"}

    def staging(self) -> Path:
        return self.folder.resolve() / STAGING / uuid.uuid4().hex

    def commit(self, job: Job, staged: Path, result: Result) -> None:
        if "error" in result and not self._readable(staged):
            shutil.rmtree(staged, ignore_errors=True)
        staged.mkdir(parents=True, exist_ok=True)
        text = json.dumps({"format_version": FORMAT_VERSION, "key": job.key, **result}, indent=2)
        (staged / "result.json").write_text(text + "\n", encoding="utf-8")
        place = self.place(job.name, job.seed)
        place.parent.mkdir(exist_ok=True)
        staged.rename(place)

    def write(self, name: str, text: str) -> None:
        staged = self.staging()
        staged.write_text(text, encoding="utf-8")
        staged.replace(self.folder / name)

    def write_curves(self, name: str) -> None:
        """Episode k fills steps k·periods + 1 onwards for every agent, so that the curves overlay."""
        staged, place = self.staging(), self.folder / CURVES / self.agents[name]
        with closing(EventLog(staged)) as log:
            for index, seed in enumerate(self.seeds):
                if "error" not in self.result(name, seed):
                    run, log.step = (
                        read_run(self.place(name, seed)),
                        index * self.about["settings"]["periods"],
                    )
                    for row, areas in zip(run.periods.to_dict("records"), run.areas, strict=True):
                        log.add_period(row, run.case.areas, areas)  # type: ignore[arg-type]
                    log.add_episode(summarise(run.periods))
        shutil.rmtree(place, ignore_errors=True)
        place.parent.mkdir(exist_ok=True)
        staged.rename(place)

    def clean(self) -> None:
        shutil.rmtree(self.folder / STAGING, ignore_errors=True)

    def _reusable(self, job: Job) -> bool:
        result = self.result(job.name, job.seed)
        return (
            "error" not in result
            and (result.get("format_version"), result.get("key")) == (FORMAT_VERSION, job.key)
            and all(self._digest(path) == known for path, known in result.get("inputs", {}).items())
            and (job.name is None or self._readable(self.place(job.name, job.seed), finished=True))
        )

    @staticmethod
    def _readable(folder: Path, *, finished: bool = False) -> bool:
        try:
            return read_run(folder).finished or not finished
        except InputError:
            return False
