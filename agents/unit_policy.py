"""A MaskablePPO policy for `UnitObservation`. Importing this needs the `train` extra."""

from typing import Any, Self

import torch
from sb3_contrib.common.maskable.distributions import MaskableCategorical, MaskableCategoricalDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor, nn

from rruc_env.wrappers import UnitObservation

WIDTH = 48
COMMITTED = UnitObservation.features.index("committed")
HOLD_LOGIT = 4.0
"""An untrained policy leaves each unit as it is, with odds of e⁴ to 1."""


class UnitNetwork(nn.Module):
    """One small network applied to every unit, given a summary of all of them."""

    def __init__(self, units: int, features: int) -> None:
        super().__init__()
        self.embed = nn.Linear(features, WIDTH)
        self.identity = nn.Parameter(0.1 * torch.randn(units, WIDTH))  # learns the unit's place in the grid
        self.summarise = nn.Sequential(nn.Linear(WIDTH + units, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH))
        self.mix, self.out = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, 1)

    def forward(self, rows: Tensor) -> Tensor:
        hidden = torch.relu(self.embed(rows) + self.identity)
        summary = self.summarise(torch.cat([hidden.mean(1), 0.3 * rows[..., COMMITTED]], dim=1))
        return self.out(torch.relu(self.mix(hidden) + summary[:, None])).squeeze(-1)


class ActorCritic(nn.Module):
    """The actor gives each unit's logit of being on; the critic sums a value over the units."""

    mean: Tensor
    spread: Tensor
    sharpness: Tensor

    def __init__(self, units: int, features: int) -> None:
        super().__init__()
        self.actor, self.critic = UnitNetwork(units, features), UnitNetwork(units, features)
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("spread", torch.ones(features))
        self.register_buffer("sharpness", torch.ones(()))

    def standardise(self, observations: Tensor) -> None:
        """Centre and scale the features as in this sample."""
        self.mean, self.spread = observations.mean((0, 1)), observations.std((0, 1)) + 0.02

    def forward_actor(self, flat: Tensor) -> Tensor:
        rows = flat.view(len(flat), -1, len(self.mean))
        logits = self.actor((rows - self.mean) / self.spread) + HOLD_LOGIT * (2 * rows[..., COMMITTED] - 1)
        return self.sharpness * logits

    def forward_critic(self, flat: Tensor) -> Tensor:
        rows = flat.view(len(flat), -1, len(self.mean))
        return self.critic((rows - self.mean) / self.spread).mean(1, keepdim=True)

    def forward(self, flat: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(flat), self.forward_critic(flat)


class Switches(MaskableCategoricalDistribution):
    """Off or on for all units in one tensor. sb3-contrib builds a distribution per unit, which is slow."""

    def proba_distribution(self, action_logits: Tensor) -> Self:
        logits = torch.stack([torch.zeros_like(action_logits), action_logits], dim=-1)
        self.distribution = MaskableCategorical(logits=logits, validate_args=False)
        return self

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.distribution.log_prob(actions).sum(-1)

    def entropy(self) -> Tensor:
        return self.distribution.entropy().sum(-1)

    def mode(self) -> Tensor:
        return self.distribution.logits.argmax(-1)


def use_network(policy: MaskableActorCriticPolicy, network: nn.Module, learning_rate: float) -> None:
    """Build a policy on a network whose actor gives each bit's logit, and whose critic gives the value."""
    policy.network = policy.mlp_extractor = network  # type: ignore[assignment]
    policy.action_net, policy.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
    policy.action_dist = Switches(2)
    settings: dict[str, Any] = {"lr": learning_rate, **policy.optimizer_kwargs}
    policy.optimizer = policy.optimizer_class(policy.parameters(), **settings)


class UnitPolicy(MaskableActorCriticPolicy):
    """Shares its weights across units, so what one rare start teaches holds for the others."""

    def _build(self, lr_schedule: Any) -> None:
        use_network(self, ActorCritic(*self.observation_space.shape or ()), lr_schedule(1))
