"""What a market remembers between periods. It moves the last digits, so an exact copy takes it along."""

from typing import NamedTuple

import numpy as np

from rruc_env.market.market import Market
from rruc_env.solver.steps import Point


class WarmStart(NamedTuple):
    running: bytes
    point: Point


def warm_start(market: Market) -> WarmStart | None:
    running, point = market.dispatcher.warm_for, market.dispatcher.solver.warm
    return None if running is None or point is None else WarmStart(running, _copy(point))


def set_warm_start(market: Market, warm: WarmStart | None) -> None:
    """One that does not fit, such as another release's, is dropped: compiled code checks no bounds."""
    solver = market.dispatcher.solver
    model = solver.problem.model
    shapes = [model.cost.shape, model.load.shape, model.limit.shape, model.limit.shape]
    if warm is None or [part.shape for part in warm.point] != shapes:
        market.dispatcher.warm_for = solver.warm = None
    else:
        market.dispatcher.warm_for, solver.warm = warm.running, _copy(warm.point)


def _copy(point: Point) -> Point:
    return Point(*map(np.array, point))
