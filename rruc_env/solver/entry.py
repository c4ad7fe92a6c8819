"""The one entry point of the compiled solver. With two, the kernels that they share would compile twice."""

from rruc_env.data.arrays import Bools, Floats
from rruc_env.equations.compiled import entry_point
from rruc_env.solver.interior_point import Scratch, minimise
from rruc_env.solver.steps import System
from rruc_env.solver.witness import Losses, Search, search


@entry_point
def run(
    system: System,
    scratch: Scratch,
    max_iterations: int,
    slack_cost: Floats,
    task: Search,
    losses: Losses,
    points: Floats,
    found: Bools,
) -> tuple[bool, int]:
    """`minimise` with the first four arguments; or, given no iterations, `search` with the last four."""
    if max_iterations:
        return minimise(system, scratch, max_iterations, slack_cost)
    search(task, losses, points, found)
    return True, 0
