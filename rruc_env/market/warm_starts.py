"""What a market remembers between periods. It moves the last digits, so an exact copy takes it along."""

from typing import NamedTuple

from rruc_env.data.arrays import Floats
from rruc_env.market.market import Market
from rruc_env.solver.steps import Point


class WarmStart(NamedTuple):
    """No solver writes to these arrays, so markets may share them."""

    running: bytes
    point: Point | None
    """The last dispatch, if the next may start from it."""
    witnesses: dict[str, Floats] = {}  # noqa: RUF012  (never changed)
    """The last of each security test."""


def warm_start(market: Market) -> WarmStart:
    witnesses = {name: test.witness for name, test in market.tests.items() if test.witness is not None}
    return WarmStart(market.dispatcher.warm_for, market.dispatcher.warm, witnesses)


def set_warm_start(market: Market, warm: WarmStart | None) -> None:
    """What does not fit, such as another release's, is dropped: compiled code checks no bounds."""
    market.forget()
    if warm is None:
        return
    model = market.dispatcher.solver.problem.model
    shapes = [model.cost.shape, model.load.shape, model.limit.shape, model.limit.shape]
    if warm.point is not None and [part.shape for part in warm.point] == shapes:
        market.dispatcher.warm_for, market.dispatcher.warm = warm.running, warm.point
    for name, test in market.tests.items():
        if name in warm.witnesses and warm.witnesses[name].shape == (test.solver.problem.size,):
            test.witness = warm.witnesses[name]
