"""Islands, areas and outage corridors, for grids that name none."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from rruc_env.data.arrays import Bools, Ints
from rruc_env.data.case import Case

AREAS = 3
FEWEST_BUSES_TO_SPLIT = 60
CORRIDOR_KV = 345.0


def _graph(buses: int, fr: Ints, to: Ints) -> csr_array:
    return csr_array((np.ones(2 * len(fr)), (np.append(fr, to), np.append(to, fr))), (buses, buses))


def islands(case: Case, in_service: Bools | slice = slice(None)) -> Ints:
    """A label for each bus, shared by those that branches join."""
    graph = _graph(len(case.buses), case.branch_fr[in_service], case.branch_to[in_service])
    return connected_components(graph, directed=False)[1]


def split_into_areas(case: Case) -> Ints:
    """Areas 1 to 3, well connected within and weakly between, as in the paper. A small grid stays whole."""
    graph = _graph(len(case.buses), case.branch_fr, case.branch_to)
    area = np.zeros(len(case.buses), dtype=int)
    for new in range(1, AREAS if len(area) >= FEWEST_BUSES_TO_SPLIT else 1):
        rows = np.flatnonzero(area == np.bincount(area).argmax())
        part = connected_components(graph[rows][:, rows], directed=False)[1]
        rows = rows[part == np.bincount(part).argmax()]
        if len(rows) >= FEWEST_BUSES_TO_SPLIT / AREAS:
            area[rows[_weakest_cut(graph[rows][:, rows])]] = new
    return pd.factorize(area)[0] + 1


def _weakest_cut(graph: csr_array) -> Ints:
    """One side of the sparsest fairly even cut along the Fiedler vector."""
    from scipy.sparse.linalg import eigsh

    size = graph.shape[0]
    laplacian = (diags_array(graph.sum(axis=1)) - graph).tocsc()
    values, vectors = eigsh(laplacian, 2, sigma=-1e-6, v0=np.cos(np.arange(size)))
    fiedler = vectors[:, values.argmax()]
    order = np.argsort(np.round(fiedler * np.sign(fiedler[np.abs(fiedler).argmax()]), 9), kind="stable")
    edges = graph[order][:, order].tocoo()
    crossing = np.cumsum(np.bincount(edges.row, edges.data * np.sign(edges.col - edges.row), size))
    counts = np.arange(size // 4, size - size // 4)
    return order[: counts[(crossing[counts - 1] / (counts * (size - counts))).argmin()]]


def corridor_outages(case: Case) -> Bools:
    """The paper's outages: the largest high-voltage line of each corridor of several between two areas."""
    kv, fr, to = case.buses.base_kv, case.branch_fr, case.branch_to
    ends = np.sort([case.bus_area[fr], case.bus_area[to]], axis=0)
    lines = pd.DataFrame({"one": ends[0], "other": ends[1], "rate": case.branches.rate_mva})
    ties = lines[ends[0] != ends[1]]
    high = np.minimum(kv[fr], kv[to]) >= min(CORRIDOR_KV, kv.max())
    candidates = ties[ties.duplicated(["one", "other"], keep=False) & high[ties.index]]
    out = np.zeros(len(fr), dtype=bool)
    out[candidates.groupby(["one", "other"])["rate"].idxmax().to_numpy(dtype=int)] = True
    island = islands(case, ~out)
    for line in np.flatnonzero(out):  # keep those without which the grid would fall apart
        if island[fr[line]] != island[to[line]]:
            island[island == island[fr[line]]] = island[to[line]]
            out[line] = False
    return out
