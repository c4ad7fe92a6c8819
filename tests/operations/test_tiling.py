from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rruc_env import tiling
from rruc_env.data.errors import InputError
from rruc_env.files import read_case
from rruc_env.tiling import tile

CASE = read_case("ornl100")
PAPER_TIES = {(0, 1): {(3, 55), (4, 59), (5, 60), (8, 63)}, (1, 0): {(15, 27), (37, 115), (42, 25), (38, 26)}}


@pytest.mark.parametrize(("copies", "seed"), [(1, 0), (2, 0), (10, 1), (200, 2)])
def test_copies_make_one_grid(copies, seed):
    grid = tile(CASE, 100 * copies, seed)
    assert len(set(grid.buses.id)) == 100 * copies
    assert len(set(grid.units.name)) == 54 * copies
    assert len(grid.areas) == 3 * copies
    assert grid.branches.contingency.sum() == 2 * copies
    assert grid.buses.id[grid.buses.reference].tolist() == [69]
    assert grid.unit_bus.min() >= 0
    links = coo_array((np.ones(len(grid.branches)), (grid.branch_fr, grid.branch_to)), (100 * copies,) * 2)
    assert connected_components(links, directed=False)[0] == 1


def test_all_neighbours_and_no_others_are_tied():
    """Recover the lattice from the tie lines alone."""
    ties = tile(CASE, 3000, seed=3).branches.to_frame().iloc[168 * 30 :]
    steps = {}
    for (this, following), lines in ties.groupby([ties["bus_to"] // 1000, ties["bus_fr"] // 1000]):
        ends = set(zip(lines["bus_to"] % 1000, lines["bus_fr"] % 1000, strict=True))
        (steps[this, following],) = [step for step, pairs in PAPER_TIES.items() if pairs == ends]
    place = {0: np.zeros(2, dtype=int)}
    for _ in range(30):
        for (this, following), step in steps.items():
            if this in place:
                place.setdefault(following, place[this] + step)
            if following in place:
                place.setdefault(this, place[following] - step)
    assert max(Counter(map(tuple, place.values())).values()) == 1
    offsets = {(a, b): tuple(place[b] - place[a]) for a in place for b in place}
    assert steps == {pair: step for pair, step in offsets.items() if step in PAPER_TIES}


def test_only_later_copies_are_perturbed_and_by_at_most_one_percent():
    grid, loaded = tile(CASE, 500), CASE.buses.load_q_mvar > 0
    load = grid.buses.load_p_mw.reshape(5, -1)[:, loaded] / CASE.buses.load_p_mw[loaded]
    for ratio in (load, grid.units.cost_b.reshape(5, -1) / CASE.units.cost_b):
        assert (ratio[0] == 1).all()
        assert 0.009 < np.abs(ratio[1:] - 1).max() <= 0.01
    np.testing.assert_allclose(
        grid.buses.load_q_mvar.reshape(5, -1)[:, loaded] / CASE.buses.load_q_mvar[loaded], load
    )


def test_seed_decides_the_grid():
    pd.testing.assert_frame_equal(
        tile(CASE, 900, 4).branches.to_frame(), tile(CASE, 900, 4).branches.to_frame()
    )
    assert not tile(CASE, 900, 4).branches.to_frame().equals(tile(CASE, 900, 5).branches.to_frame())
    np.testing.assert_array_equal(tile(CASE, 300).buses.load_p_mw, tile(CASE, 900).buses.load_p_mw[:300])


@pytest.mark.parametrize("buses", [0, -100, 150, 99, 200.5, "200", True])
def test_size_must_be_in_hundreds(buses):
    with pytest.raises(InputError, match="hundreds"):
        tile(CASE, buses)


def test_size_beyond_memory_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="memory"):
        tile(CASE, 10**400)
    (tmp_path / "memory.max").write_text("300000000\n")
    monkeypatch.setattr(tiling, "CGROUP_MEMORY_LIMITS", (tmp_path / "memory.max",))
    with pytest.raises(InputError, match=r"0\.3 GB.*at most"):
        tile(CASE, 20_000)


def test_case_without_the_tie_buses_is_refused():
    with pytest.raises(InputError, match="lacks the tie buses 3, 4"):
        tile(replace(CASE, buses=replace(CASE.buses, id=CASE.buses.id + 200)), 200)
