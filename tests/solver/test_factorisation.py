"""The block factorisation against dense linear algebra."""

import numba
import numpy as np
import pytest

from rruc_env.equations import compiled
from rruc_env.equations.packed import packed
from rruc_env.solver import halves, ordering


@numba.njit(pipeline_class=compiled._EntryCompiler, **compiled._OPTIONS)
def solve(factor):
    negative = halves.factorize(factor)
    halves.substitute(factor)
    return negative


@pytest.mark.parametrize("in_halves", [False, True])
def test_solution_and_inertia_are_those_of_the_dense_matrix(monkeypatch, in_halves):
    monkeypatch.setattr(ordering, "_WORTH_SHARING", 0 if in_halves else np.inf)
    rng, widths = np.random.default_rng(0), set()
    for nodes, edges in ((30, 25), (60, 120), (90, 400)):
        a, b = rng.choice(np.transpose(np.triu_indices(nodes, 1)), edges, replace=False).T
        rank, pattern = ordering.analyse(nodes, a, b)
        linked = np.eye(nodes)
        linked[rank[a], rank[b]] = 1
        dense = np.kron(linked, np.ones((4, 4))) * rng.normal(size=(4 * nodes, 4 * nodes))
        dense += dense.T + np.diag(rng.choice([-60.0, 60.0], 4 * nodes))
        factor, wanted = halves.Factor.of(pattern), rng.normal(size=4 * nodes)
        columns = np.repeat(np.arange(nodes), np.diff(pattern.column_start))
        factor.values[:] = dense.reshape(nodes, 4, nodes, 4)[columns, :, pattern.row, :].ravel()
        factor.x[:] = dense @ wanted
        assert solve(packed(factor)) == (np.linalg.eigvalsh(dense) < 0).sum()
        assert factor.x == pytest.approx(wanted, abs=1e-10)
        assert bool(pattern.top) == in_halves
        widths.update(pattern.row_width.tolist())
    assert widths == set(range(1, ordering.WIDEST + 1))


def test_grouping_gives_each_thing_a_place_of_its_own_and_keeps_islands_apart():
    rng = np.random.default_rng(0)
    for _ in range(20):
        a, at = np.r_[0:9, 10:19], rng.integers(20, size=rng.integers(1, 60))
        places = ordering.in_fours(20, a, a + 1, at)
        assert len(set(places.tolist())) == len(at)
        assert not set(places[at < 10] // 4) & set(places[at >= 10] // 4)
        assert places.max() // 4 + 1 == -(-(at < 10).sum() // 4) - (-(at >= 10).sum() // 4)
