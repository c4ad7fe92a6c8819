"""The order in which blocks are eliminated, and the pattern of the factor."""

import heapq
from typing import NamedTuple

import numpy as np
import qdldl
from scipy.sparse import coo_array, csc_array, diags_array, tril

from rruc_env.data.arrays import Ints

_WORTH_SHARING = 200_000
"""Products of blocks. Below this, a second thread costs what it saves."""
_IMBALANCE = 0.04
_LOCAL_HEIGHT = 5
"""Blocks in a column. A group that reaches past a taller one joins distant buses, which adds fill."""
WIDEST = 8
"""Columns in a supernode."""


class Pattern(NamedTuple):
    """The blocks of L in elimination order. Each column starts with its diagonal block."""

    column_start: Ints
    row: Ints
    row_start: Ints
    """With the next three, the supernodes to the left of each diagonal block.

    A supernode is a run of columns that have the same rows, here from that block's on.
    """
    row_column: Ints
    row_width: Ints
    row_height: Ints
    half: int = 0
    top: int = 0
    """The columns before `half`, and those from there to `top`, need nothing of each other."""


def _symbolic(nodes: int, a: Ints, b: Ints) -> tuple[csc_array, Ints]:
    """The factor of the graph with edges a-b, and the order of its nodes in it."""
    links = coo_array((np.ones(len(a)), (a, b)), shape=(nodes, nodes)).tocsc()
    links = links + links.T
    factor, _, order = qdldl.Solver((diags_array(links.sum(axis=0) + 1.0) - links).tocsc()).factors()
    factor.data[:] = 1.0  # an entry that underflowed is still part of the pattern
    factor = (factor + diags_array(np.ones(nodes))).tocsc()
    factor.sort_indices()
    return factor, np.asarray(order)


def in_fours(nodes: int, a: Ints, b: Ints, at: Ints) -> Ints:
    """Group the things `at` these nodes by fours that lie close in the elimination tree.

    Returns 4·group + place for each. Some groups are not full.
    """
    factor, order = _symbolic(nodes, a, b)
    waiting: list[list[int]] = [[] for _ in range(nodes + 1)]
    for thing, node in enumerate(np.argsort(order)[at].tolist()):
        waiting[node].append(thing)
    places, taken = np.empty(len(at), dtype=int), 0
    for things, parent, height in zip(waiting, _parents(factor), np.diff(factor.indptr), strict=False):
        while len(things) >= 4 or (things and (height > _LOCAL_HEIGHT or parent == nodes)):
            group, things = things[:4], things[4:]
            places[group], taken = range(taken, taken + len(group)), taken + 4
        waiting[parent] += things
    return places


def analyse(nodes: int, a: Ints, b: Ints) -> tuple[Ints, Pattern]:
    """QDLDL's fill-reducing rank of each node of the graph with edges a-b, and the pattern of its factor."""
    factor, order = _symbolic(nodes, a, b)
    ends, work = [0, 0], np.diff(factor.indptr).astype(float) ** 2 / 2
    if work.sum() > _WORTH_SHARING:
        part = _halves(factor, work.tolist())
        moved, ends = np.argsort(part, kind="stable"), np.bincount(part, minlength=2).cumsum()[:2].tolist()
        factor, order = factor[moved][:, moved].tocsc(), order[moved]
        factor.sort_indices()
    arrays = factor.indptr, factor.indices, *_supernodes(factor, ends[1])
    return np.argsort(order), Pattern._make(
        [*(np.asarray(array, dtype=np.uint32) for array in arrays), *ends]
    )


def _parents(factor: csc_array) -> Ints:
    """In the elimination tree. That of a root is the number of nodes."""
    below = factor.indices.take(factor.indptr[:-1] + 1, mode="clip")
    return np.where(np.diff(factor.indptr) > 1, below, len(below))


def _supernodes(factor: csc_array, top: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The four arrays of `Pattern` that go by rows. No supernode reaches across `top`."""
    heights = factor.copy()
    heights.data = np.repeat(factor.indptr[1:], np.diff(factor.indptr)) - np.arange(factor.nnz)
    by_row = tril(heights, k=-1).tocsr()
    column, height, entries = by_row.indices, by_row.data, np.arange(by_row.nnz)
    # A column's rows are among its parent's, so as many are the same ones.
    joins = (np.diff(column) == 1) & (_parents(factor)[column[:-1]] == column[1:]) & (np.diff(height) == 0)
    begins = np.r_[True, ~joins][: len(entries)] | (column == top) | np.isin(entries, by_row.indptr)
    first = np.flatnonzero((entries - np.maximum.accumulate(entries * begins)) % WIDEST == 0)
    return (
        np.searchsorted(first, by_row.indptr),
        column[first],
        np.diff(first, append=len(entries)),
        height[first],
    )


def _halves(factor: csc_array, work: list[float]) -> Ints:
    """0 or 1 for the columns of two sets of subtrees of about equal work, and 2 for those above them."""
    nodes, parents = len(work), _parents(factor).tolist()
    children: list[list[int]] = [[] for _ in range(nodes + 1)]
    work.append(0.0)
    for node, parent in enumerate(parents):
        work[parent] += work[node]
        children[parent].append(node)
    subtrees = [(-work[nodes], nodes)]
    while True:
        loads, part = [0.0, 0.0], {nodes: 2}
        for _, root in sorted(subtrees):
            part[root] = lighter = int(loads[1] < loads[0])
            loads[lighter] += work[root]
        if abs(loads[0] - loads[1]) <= _IMBALANCE * sum(loads):
            break
        for child in children[heapq.heappop(subtrees)[1]]:
            heapq.heappush(subtrees, (-work[child], child))
    for node in reversed(range(nodes)):
        part.setdefault(node, part[parents[node]])
    return np.array([part[node] for node in range(nodes)])
