"""The benchmark folder. An episode appears in it by one rename, whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterable
from contextlib import closing
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

from rruc_env.data.errors import InputError
from rruc_env.evaluation.identity import file_digest
from rruc_env.evaluation.jobs import Job, Result
from rruc_env.runs.events import LOG_FILES, EventLog
from rruc_env.runs.folder import file_name, read_run, read_versioned, require_empty
from rruc_env.runs.summary import summarise

FORMAT_VERSION = 2
"""Version 1 holds run folders of version 1, and no `storage_cost`."""
BOUND_FOLDER, SET_ASIDE, CURVES, STAGING = "lower-bound", "replaced", "tensorboard", ".staging"
TABLE_FILES, REPORT_FILES = ("table.csv", "episodes.csv"), ("report.html", "figures")
EMPTIED_LOGS = 8


class About(TypedDict):
    """The contents of benchmark.json."""

    format_version: NotRequired[int]
    agents: list[str]
    reference: str
    seeds: list[int]
    bound: bool
    case: str
    settings: dict[str, Any]
    """The keywords of `gym.make`, as JSON."""
    versions: dict[str, str]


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
    """A benchmark's folder, for the agents and seeds in `about`."""

    def __init__(self, folder: Path, about: About) -> None:
        self.folder, self.about = folder, about
        self.seeds = about["seeds"]
        self.agents = agent_folders(about["agents"])
        self._digest = cache(file_digest)

    @classmethod
    def read(cls, folder: Path) -> "Store":
        """Raises `InputError` if benchmark.json is damaged, or of a later release."""
        about = read_versioned(folder / "benchmark.json", FORMAT_VERSION)
        if missing := {"agents", "case", "seeds", "reference", "bound", "settings", "versions"} - set(about):
            raise InputError(f"{folder}/benchmark.json lacks {', '.join(sorted(missing))}: run it again")
        return cls(folder, cast(About, about))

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
        # What sums up the old episodes goes first, so that a kill never leaves it beside the new settings.
        outdated = [self.folder / name for name in (*TABLE_FILES, *REPORT_FILES) if stale]
        if not stale:
            for name in TABLE_FILES:
                (self.folder / name).unlink(missing_ok=True)
        self._clear_curves({job.name for job in to_do})
        for place in filter(Path.exists, [*outdated, *(self.place(job.name, job.seed) for job in to_do)]):
            os.renames(place, self.folder / SET_ASIDE / stamp / place.relative_to(self.folder))
        self.write("benchmark.json", json.dumps({"format_version": FORMAT_VERSION, **self.about}, indent=2))
        return to_do, stale

    def place(self, name: str | None, seed: int) -> Path:
        return self.folder / (BOUND_FOLDER if name is None else self.agents[name]) / f"seed-{seed}"

    def result(self, name: str | None, seed: int) -> Result:
        try:
            text = (self.place(name, seed) / "result.json").read_text(encoding="utf-8")
            return cast(Result, dict(json.loads(text)))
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
        staged = self.staging()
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
        _replace_log(self.folder / CURVES / self.agents[name], staged)

    def _clear_curves(self, unfinished: set[str | None]) -> None:
        """Of the agents that have episodes to play, and of those that are no longer listed."""
        names = {folder: name for name, folder in self.agents.items()}
        for place in filter(Path.is_dir, list((self.folder / CURVES).glob("*"))):
            if any(place.glob(LOG_FILES)) and (place.name not in names or names[place.name] in unfinished):
                EventLog(staged := self.staging()).close()
                _replace_log(place, staged)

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


def _replace_log(place: Path, staged: Path) -> None:
    """A running TensorBoard never gets past a file that has gone, so the last few stay, emptied."""
    place.mkdir(parents=True, exist_ok=True)
    for age, old in enumerate(sorted(place.glob(LOG_FILES), reverse=True)):
        if age < EMPTIED_LOGS:
            old.write_bytes(b"")
        else:
            old.unlink()
    for new in staged.iterdir():
        new.rename(place / new.name)
