"""Fits both networks to the teacher's labels. Importing this needs torch."""

from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from rruc_agents.pretrained.weights import WIDTHS, Weights
from rruc_env.wrappers.margins import Margins

_COMMITTED = Margins.unit_features.index("committed")
_BATCH, _RATE, _DECAY = 512, 5e-3, 0.1


def imitate(lessons: Mapping[str, np.ndarray], updates: int, seed: int) -> Weights:
    """New weights from all lessons so far."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # the networks are small

    def switching(logits: Tensor, rows: Tensor, labels: Tensor) -> Tensor:
        own = logits.gather(1, rows[:, _COMMITTED, None].long())[:, 0]
        return functional.binary_cross_entropy_with_logits(own, labels)

    def mode(logits: Tensor, rows: Tensor, labels: Tensor) -> Tensor:
        return functional.cross_entropy(logits, labels.long())

    units = _fit("units", lessons["units"], lessons["switched"], switching, updates)
    return units | _fit("batteries", lessons["batteries"], lessons["modes"], mode, updates // 3)


def _fit(
    name: str, features: np.ndarray, labels: np.ndarray, loss: Callable[..., Tensor], updates: int
) -> Weights:
    rows, targets = torch.from_numpy(features), torch.from_numpy(labels)
    layers = [nn.Linear(inputs, outputs) for inputs, outputs in pairwise(WIDTHS[name])]
    network = nn.Sequential(*[part for layer in layers for part in (layer, nn.Tanh())][:-1])
    optimizer = torch.optim.AdamW(network.parameters(), _RATE, weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, max(updates, 1))
    for _ in range(updates):
        batch = torch.randint(len(rows), (_BATCH,))
        optimizer.zero_grad()
        loss(network(rows[batch]), rows[batch], targets[batch]).backward()
        optimizer.step()
        schedule.step()
    return {
        f"{name}_{k}": torch.vstack([layer.weight.T, layer.bias]).detach().double().numpy()
        for k, layer in enumerate(layers)
    }
