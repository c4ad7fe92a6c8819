"""Where to draw each bus. Cases carry no coordinates, so distance on the page follows hops in the grid."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.case import Case

SWEEPS = 60
MOST_PIVOTS, LEAST_PIVOTS, PAIRS = 300, 30, 100_000


def bus_positions(case: Case) -> Floats:
    """Buses × 2: classical scaling on a few pivots, then stress majorisation. Linear in the grid's size."""
    buses, fr, to = len(case.buses), case.branch_fr, case.branch_to
    if buses <= 2:
        return np.column_stack([np.arange(float(buses)), np.zeros(buses)])
    count = min(buses, MOST_PIVOTS, max(PAIRS // buses, LEAST_PIVOTS))
    ends = fr.astype(np.int32), to.astype(np.int32)  # as SciPy 1.14's graph search needs
    pivots, hops = _pivots(csr_array((np.ones(len(fr)), ends), shape=(buses, buses)), count)
    squared = hops**2 - (hops**2).mean(axis=0)
    axes, weights, _ = np.linalg.svd(squared - squared.mean(axis=1, keepdims=True), full_matrices=False)
    points = axes[:, :2] * np.sqrt(weights[:2]) @ [1, 1j]
    points *= hops.mean() / abs(points[:, None] - points[pivots]).mean()
    jitter = np.random.default_rng(0).normal(0, 0.05, (buses, 2)) @ [1, 1j]  # parts buses that coincide
    points += 4 * jitter
    # Each pivot stands for the buses nearest to it; branches hold neighbours together.
    stands_for = np.bincount(hops.argmin(axis=1), minlength=count)
    weight = np.where(hops > 0, np.minimum(stands_for, hops**2), 0) / np.maximum(hops, 1) ** 2
    here, there = np.r_[fr, to], np.r_[to, fr]
    total = weight.sum(axis=1) + np.bincount(here, minlength=buses)
    for _ in range(SWEEPS):
        pull = (weight * _at_distance(points[:, None], points[pivots], hops)).sum(axis=1)
        np.add.at(pull, here, _at_distance(points[here], points[there], 1.0))
        points = 0.1 * points + 0.9 * pull / total
    points += jitter
    return np.column_stack([points.real, points.imag])


def _pivots(graph: csr_array, count: int) -> tuple[Ints, Floats]:
    """Buses far from one another, and buses × pivots in hops. Islands lie just beyond the farthest bus."""
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        rows.append(shortest_path(graph, directed=False, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows).T
    return np.array(pivots), np.minimum(hops, hops[np.isfinite(hops)].max() + 2)


def _at_distance(points: np.ndarray, anchors: np.ndarray, distance: Floats | float) -> np.ndarray:
    away = points - anchors
    return anchors + away * (distance / np.maximum(abs(away), 1e-9))
