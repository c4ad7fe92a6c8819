"""From a model to a whole-numbered commitment: its linear relaxation, then a capped search near that."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from rruc_agents.milp.model import Model
from rruc_env.data.arrays import Bools, Floats

NEAR_MW = 30.0
"""A reserve with less than this to spare enters the model before it is broken."""
_LINEAR_ROUNDS = 6
_LEEWAY_BLOCKS = 2
_GAP = 5e-4
_WHOLE = 1e-4


def relax(model: Model) -> bool:
    """Solve the linear program, adding the limits that it breaks. False if it has no solution."""
    for _ in range(_LINEAR_ROUNDS):
        if not model.program.solve():
            return False
        if not len(model.enforce(NEAR_MW)):
            break
    return True


def search(model: Model, before: Floats, near: Bools, quick: Bools, nodes: int) -> None:
    """Make the relaxed commitment whole where `near`, which is blocks × units.

    Only choices within two blocks of a switch, a fraction, or a change from the plan `before` are searched,
    and with them the `quick` units. The search starts from the relaxation rounded up, which is also what
    stands if it finds nothing.
    """
    program, relaxed = model.program, model.value("committed")
    lower, upper = program.lower.copy(), program.upper.copy()
    doubtful = (abs(relaxed - np.rint(relaxed)) > _WHOLE) | (abs(relaxed - before) > 0.5)
    doubtful |= abs(np.diff(relaxed, axis=0, prepend=relaxed[:1])) > _WHOLE
    free = maximum_filter1d(doubtful, 2 * _LEEWAY_BLOCKS + 1, axis=0)
    free |= quick & near & free[:, ~quick].any(axis=1, keepdims=True)
    for bound in (program.lower, program.upper):
        program.part("committed", bound)[~free] = np.rint(relaxed)[~free]
    # Left free, the slack makes every rounding a solution, and a short search ends on a poor one.
    for name in ("shortfall", "shed"):
        program.part(name, program.upper)[model.value(name) < _WHOLE] = 0.0
    whole = free & near
    integer, rounded = program.blocks.index("committed")[whole.ravel()], np.ceil(relaxed[whole] - _WHOLE)
    if not program.solve(integer, nodes=nodes, gap=_GAP, start=rounded):
        program.lower[:], program.upper[:] = lower, upper
        program.lower[integer] = rounded
        program.solve()
    program.lower[:], program.upper[:] = lower, upper
