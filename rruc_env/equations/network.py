"""The grid in per unit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import qdldl
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components

from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.data.case import Buses, Case


class Network(NamedTuple):
    fr: Ints
    to: Ints
    flow: Floats
    """Branch × (p_fr, q_fr, p_to, q_to) × (A, B, C, S).

    Each flow into a branch is A·vm_fr² + B·vm_to² + vm_fr·vm_to·(C·cos θ + S·sin θ), θ = va_fr - va_to.
    """
    inverse_rate: Floats
    angle_min: Floats
    angle_max: Floats
    shunt_g: Floats
    shunt_b: Floats
    reference: Ints
    """For each bus, the bus of its island whose angle is 0."""
    va_rest: Floats
    vm_rest: Floats
    """Voltages at which little current circulates; solvers start from them."""


def _least_current(
    drop: coo_array, wanted: Floats, stiffness: Floats, anchor: Floats, level: Floats
) -> Floats:
    """Minimise Σ stiffness·(drop·v - wanted)² + Σ anchor·(v - level)²."""
    pull = drop.T @ diags_array(stiffness)
    normal = (pull @ drop + diags_array(anchor)).tocsc()
    return np.asarray(qdldl.Solver(normal).solve(pull @ wanted + anchor * level))


def _rest_voltages(
    buses: Buses, fr: Ints, to: Ints, series: Floats, ratio: Floats, pinned: Bools
) -> tuple[Floats, Floats]:
    """A flat start would drive huge currents through taps, shifts and very short lines."""
    ends, shape = (np.tile(np.arange(len(fr)), 2), np.r_[fr, to]), (len(fr), len(buses))
    ones, stiffness = np.ones(len(fr)), abs(series)
    drop = coo_array((np.r_[ones, -ones], ends), shape)
    va = _least_current(drop, np.angle(ratio), stiffness, 1.0 * pinned, np.zeros(len(buses)))
    drop = coo_array((np.r_[1 / abs(ratio), -ones], ends), shape)
    middle, reach = (buses.vm_max_pu + buses.vm_min_pu) / 2, 0.4 * (buses.vm_max_pu - buses.vm_min_pu)
    anchor = np.ones(len(buses))
    for _ in range(8):
        vm = _least_current(drop, 0 * ones, stiffness, anchor, middle)
        outside = abs(vm - middle) > reach
        if not outside.any():
            break
        anchor[outside] *= 4
    return va, np.clip(vm, middle - reach, middle + reach)


def build_network(case: Case, *, contingency: bool = False) -> Network:
    """The case's grid, with its contingency branches out if asked."""
    branches, buses = case.branches, case.buses
    live = ~(branches.contingency & contingency)
    fr, to = case.branch_fr[live], case.branch_to[live]
    series = 1 / (branches.r_pu + 1j * branches.x_pu)[live]
    ratio = (branches.tap * np.exp(1j * np.radians(branches.shift_deg)))[live]
    y_tt = series + (branches.g_pu + 1j * branches.b_pu)[live] / 2
    y_ff, y_ft, y_tf = y_tt / abs(ratio) ** 2, -series / ratio.conj(), -series / ratio
    zero = np.zeros(len(fr))
    flow = [
        [y_ff.real, zero, y_ft.real, y_ft.imag],
        [-y_ff.imag, zero, -y_ft.imag, y_ft.real],
        [zero, y_tt.real, y_tf.real, -y_tf.imag],
        [zero, -y_tt.imag, -y_tf.imag, -y_tf.real],
    ]
    links = coo_array((np.ones(len(fr)), (fr, to)), shape=(len(buses), len(buses)))
    _, island = connected_components(links, directed=False)
    preferred = np.argsort(~buses.reference, kind="stable")
    _, first = np.unique(island[preferred], return_index=True)
    reference = preferred[first][island]
    va_rest, vm_rest = _rest_voltages(buses, fr, to, series, ratio, reference == np.arange(len(buses)))
    return Network(
        fr=fr.astype(np.uint32),
        to=to.astype(np.uint32),
        flow=np.ascontiguousarray(np.moveaxis(np.array(flow), 2, 0)),
        inverse_rate=case.base_mva / branches.rate_mva[live],
        angle_min=np.radians(branches.angle_min_deg[live]),
        angle_max=np.radians(branches.angle_max_deg[live]),
        shunt_g=buses.shunt_g_mw / case.base_mva,
        shunt_b=buses.shunt_b_mvar / case.base_mva,
        reference=reference.astype(np.uint32),
        va_rest=va_rest,
        vm_rest=vm_rest,
    )


def side_by_side(networks: Sequence[Network]) -> Network:
    """Scenarios of one grid as a single network of unconnected copies."""
    buses = len(networks[0].reference)
    shifted = [
        net._replace(fr=net.fr + k * buses, to=net.to + k * buses, reference=net.reference + k * buses)
        for k, net in enumerate(networks)
    ]
    return Network(*(np.concatenate(parts) for parts in zip(*shifted, strict=True)))
