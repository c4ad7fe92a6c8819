"""A MaskablePPO policy for `MarginObservation`. Importing this needs the `train` extra."""

from typing import Any

import gymnasium as gym
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from rruc_agents.unit_policy import use_network
from rruc_env.wrappers.margins import Margins

WIDTH = 32
HOLD_LOGIT = 3.0
"""An untrained policy leaves each of five units as it is with odds of e³ to 1, and more units with more."""
_UNIT, _BATTERY = len(Margins.unit_features), len(Margins.battery_features)
_COMMITTED = Margins.unit_features.index("committed")


class Rows(BaseFeaturesExtractor):
    """The units' rows and then the batteries', as one vector."""

    def __init__(self, space: gym.spaces.Dict) -> None:
        super().__init__(space, gym.spaces.flatdim(space))

    def forward(self, obs: dict[str, Tensor]) -> Tensor:
        return torch.cat([obs[name].flatten(1) for name in ("units", "batteries") if name in obs], dim=1)


def _network(inputs: int, outputs: int) -> nn.Module:
    last = nn.Linear(WIDTH, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh(), last)


class SharedNetworks(nn.Module):
    """The actor gives the logit of each bit from its own row. The critic adds up a value for each row."""

    def __init__(self, units: int) -> None:
        super().__init__()
        self.units, self.hold = units, HOLD_LOGIT + torch.log(torch.tensor(units / 5)).item()
        self.unit_actor, self.battery_actor = _network(_UNIT, 2), _network(_BATTERY, 2)
        self.unit_critic, self.battery_critic = _network(_UNIT, 1), _network(_BATTERY, 1)

    def _rows(self, flat: Tensor) -> tuple[Tensor, Tensor]:
        units, batteries = flat[:, : self.units * _UNIT], flat[:, self.units * _UNIT :]
        return units.unflatten(1, (self.units, _UNIT)), batteries.unflatten(
            1, (batteries.shape[1] // _BATTERY, _BATTERY)
        )

    def forward_actor(self, flat: Tensor) -> Tensor:
        units, batteries = self._rows(flat)
        start, stop = (self.unit_actor(units) - self.hold).unbind(-1)
        modes = (self.battery_actor(batteries) - HOLD_LOGIT / 2).transpose(1, 2).flatten(1)
        return torch.cat([torch.where(units[..., _COMMITTED] > 0.5, -stop, start), modes], dim=1)

    def forward_critic(self, flat: Tensor) -> Tensor:
        units, batteries = self._rows(flat)
        return self.unit_critic(units).sum(1) + self.battery_critic(batteries).sum(1)

    def forward(self, flat: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(flat), self.forward_critic(flat)


class MarginPolicy(MaskableActorCriticPolicy):
    """Shares its weights across units, so what one rare start teaches holds for the others."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        keywords["features_extractor_class"] = Rows
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Any) -> None:
        use_network(self, SharedNetworks(self.observation_space["units"].shape[0]), lr_schedule(1))  # type: ignore[index]
