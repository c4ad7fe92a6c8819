"""The training of the shipped weights: imitation of `lookahead`, then evolution strategies on the true cost.

Each stage's result is a file of its own, and a stage whose file exists is skipped. So a run that is killed
resumes, and ends with the same weights.
"""

import json
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rruc_agents.pretrained import rollouts
from rruc_agents.pretrained.rollouts import Episode, Score
from rruc_agents.pretrained.weights import Weights, blank, load, save
from rruc_env.data.errors import InputError
from rruc_env.runs.events import EventLog
from rruc_env.runs.folder import require_empty

Map = Callable[..., Iterable[Any]]
"""`map`, or a process pool's."""
_EVOLVED = "units_2"
"""The last layer of the units' network. A few hundred episodes can steer no more weights than these."""
_NOISE, _STEP = 0.25, 0.12
_LARGEST_DIFFERENCE = 0.03
"""Of an episode's cost. One pair that differs by more must not decide a generation."""


@dataclass(frozen=True)
class Recipe:
    """With `seed=1`, the defaults gave the shipped weights."""

    env_id: str = "rruc_env/Operations-v1"
    seed: int = 0
    periods: int = 288
    rounds: int = 3
    episodes_per_round: int = 8
    updates: int = 3000
    generations: int = 12
    pairs: int = 12
    validate_every: int = 4
    validation_episodes: int = 16


class Training:
    """Trains in `folder`, which must be new or hold a run of the same recipe; else it raises `InputError`."""

    def __init__(self, folder: Path, recipe: Recipe, map_episodes: Map = map) -> None:
        self._folder, self._recipe, self._map = folder, recipe, map_episodes
        about, path = {"format_version": 1, **asdict(recipe)}, folder / "recipe.json"
        if not path.is_file():
            require_empty(folder)
            folder.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(about, indent=2) + "\n", encoding="utf-8")
        elif json.loads(path.read_text(encoding="utf-8")) != about:
            raise InputError(
                f"{folder} holds a run with the settings in {path}: use those, or another folder"
            )

    def run(self) -> Path:
        """Returns weights.npz: the checkpoint that cost least on the validation weeks."""
        recipe, weights, played = self._recipe, blank(), 0
        self._best, self._reference = np.inf, self._scores("rruc", None)
        curves = self._folder / "tensorboard"
        with closing(EventLog(curves / "learner")) as learner, closing(EventLog(curves / "rruc")) as rruc:
            self._logs = learner, rruc
            self._validate("blank", weights, played)
            for number in range(recipe.rounds):
                weights = self._stage(f"imitation-{number}", self._imitate, number, weights)
                played += recipe.episodes_per_round
                if number == recipe.rounds - 1:
                    self._validate(f"imitation-{number}", weights, played)
            for number in range(recipe.generations):
                weights = self._stage(f"evolution-{number}", self._evolve, number, weights)
                played += 2 * recipe.pairs
                if (number + 1) % recipe.validate_every == 0:
                    self._validate(f"evolution-{number}", weights, played)
        return self._folder / "weights.npz"

    def _stage(
        self, name: str, work: Callable[[int, Weights], Weights], number: int, weights: Weights
    ) -> Weights:
        if not (path := self._folder / f"{name}.npz").is_file():
            save(path, work(number, weights))
        return load(path)

    def _episodes(self, rng: np.random.Generator, count: int) -> list[Episode]:
        seeds = rng.integers(2**31, size=count).tolist()
        return [Episode(self._recipe.env_id, "train", self._recipe.periods, seed) for seed in seeds]

    def _imitate(self, number: int, weights: Weights) -> Weights:
        from rruc_agents.pretrained.imitation import imitate

        recipe, paths = self._recipe, [self._folder / f"lessons-{k}.npz" for k in range(number + 1)]
        if not paths[-1].is_file():
            episodes = self._episodes(
                np.random.default_rng([recipe.seed, 0, number]), recipe.episodes_per_round
            )
            save(paths[-1], _joined(list(self._map(rollouts.lessons, episodes, [weights] * len(episodes)))))
        return imitate(_joined([dict(np.load(path)) for path in paths]), recipe.updates, recipe.seed)

    def _evolve(self, number: int, weights: Weights) -> Weights:
        """Each pair moves the layer one way and the other on the same days, so that the weather cancels."""
        recipe, layer = self._recipe, weights[_EVOLVED]
        rng = np.random.default_rng([recipe.seed, 1, number])
        episodes, noise = self._episodes(rng, recipe.pairs), rng.standard_normal((recipe.pairs, *layer.shape))
        trials = [weights | {_EVOLVED: layer + sign * _NOISE * way} for sign in (1, -1) for way in noise]
        plus, minus = np.log(
            [score.total_cost for score in self._map(rollouts.score, episodes * 2, trials)]
        ).reshape(2, -1)
        gain = (minus - plus).clip(-_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE)
        direction = np.tensordot(gain, noise, 1) / max(float(np.linalg.norm(gain)), 1e-12)
        return weights | {_EVOLVED: layer + _STEP * (1 - number / recipe.generations / 2) * direction}

    def _scores(self, name: str, weights: Weights | None) -> Score:
        """Means over the validation episodes."""
        recipe, path = self._recipe, self._folder / f"validation-{name}.npz"
        if not path.is_file():
            seeds = range(recipe.validation_episodes)
            episodes = [Episode(recipe.env_id, "validation", recipe.periods, seed) for seed in seeds]
            save(
                path,
                {"scores": np.array(list(self._map(rollouts.score, episodes, [weights] * len(episodes))))},
            )
        return Score(*np.load(path)["scores"].mean(axis=0))

    def _validate(self, name: str, weights: Weights, episodes_played: int) -> None:
        score = self._scores(name, weights)
        for log, values in zip(self._logs, (score, self._reference), strict=True):
            log.step = episodes_played * self._recipe.periods
            log.add_scalars({f"validation/{key}": value for key, value in values._asdict().items()})
        change = score.total_cost / self._reference.total_cost - 1
        print(f"{name}: {change:+.2%} against RRUC, {score.secure_share:.2%} feasible and secure", flush=True)
        if score.total_cost < self._best:
            self._best = score.total_cost
            save(
                self._folder / "weights.npz",
                {key: array.astype(np.float32) for key, array in weights.items()},
            )


def _joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts]) for name in rollouts.LESSONS}
