"""The AC equations and their exact derivatives, compiled. Both solvers call these and nothing else.

    minimise   cost·x + Σ a·p² / (y + ε) + ½ Σ va_reference²
    subject to balance(x) = 0        real, then reactive: flows out + shunts + load + linear terms
               limits(x) ≤ limit     squared loading of both ends of each branch, linear rows, caps and floors

The last term of the objective pins each island's angles, which nothing else does, and is 0 at every
solution. `Model.offsets` says where each block of variables, rows and entries begins.
"""

import math
from typing import NamedTuple

from rruc_env.data.arrays import Floats, Ints
from rruc_env.equations.compiled import entry_point, inlined, kernel
from rruc_env.equations.lanes import join, store
from rruc_env.equations.layout import Offsets, Triplets
from rruc_env.equations.network import Network
from rruc_env.equations.packed import packed
from rruc_env.equations.vectors import add_product, copy, dot, fill, square

EPSILON = 1e-6
"""Keeps the perspective cost finite at y = 0. A large one makes fractional commitments look cheap."""
FAR = 1e5
"""Stands in for an absent limit: far enough not to matter, near enough to leave digits for the residual."""


class Model(NamedTuple):
    network: Network
    load: Floats
    cost: Floats
    cost_a: Floats
    gate: Ints
    """For each p, then each q, where its y is in x. Without a y it is -1, for each p alone."""
    limit: Floats
    balance_jacobian: Triplets
    limit_jacobian: Triplets
    hessian: Triplets
    """Of the Lagrangian; each symmetric pair stands once."""
    offsets: Offsets


@inlined
def _flow(
    coefficients: Floats, k: int, end: int, vf: float, vt: float, cos: float, sin: float
) -> tuple[float, ...]:
    """One flow, its derivatives by θ, vm_fr and vm_to, and the two trigonometric sums behind them."""
    a, b = coefficients[k, end, 0], coefficients[k, end, 1]
    c, s = coefficients[k, end, 2], coefficients[k, end, 3]
    u, w = c * cos + s * sin, s * cos - c * sin
    return (
        a * vf * vf + b * vt * vt + vf * vt * u,
        vf * vt * w,
        2 * a * vf + vt * u,
        2 * b * vt + vf * u,
        u,
        w,
    )


@inlined
def _cos_sin(angle: float) -> tuple[float, float]:
    """Across a line the angle is small. There the series is as exact as the library, and far quicker."""
    if abs(angle) > 0.5:
        return math.cos(angle), math.sin(angle)
    s = angle * angle
    cos = 1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600 - s * (1 / 87178291200)))
    sin = 1 / 362880 - s * (1 / 39916800 - s * (1 / 6227020800))
    return (
        1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * cos))),
        angle * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * sin)))),
    )


@kernel
def linear_limits(model: Model, x: Floats, out: Floats) -> None:
    """Fill the rows of limits(x) that are linear."""
    at = model.offsets
    bounded, caps, floors = x[at.vm :], out[at.cap_rows : at.floor_rows], out[at.floor_rows :]
    fill(out[at.thermal_rows + 2 * len(model.network.fr) : at.cap_rows], 0.0)
    copy(bounded, caps)
    for i in range(len(floors)):
        floors[i] = -bounded[i]
    add_product(model.limit_jacobian, at.linear_limit_jacobian, at.bound_jacobian, x, out)


@entry_point
def fill_bounds(lower: Floats, upper: Floats, free: Floats, first: int, floors: Floats, caps: Floats) -> None:
    """Mark the free variables, and copy the bounds of those from `first` on into their limit rows."""
    for i in range(len(free)):
        free[i] = upper[i] - lower[i] > 1e-9
    lower, upper, free = lower[first:], upper[first:], free[first:]
    for i in range(len(floors)):
        floors[i] = -lower[i] if free[i] and -lower[i] < FAR else FAR
    for i in range(len(caps)):
        caps[i] = upper[i] if free[i] and upper[i] < FAR else FAR


@kernel
def values(model: Model, x: Floats, balance: Floats, limits: Floats) -> float:
    """Fill both constraint vectors and return the objective."""
    net, at = model.network, model.offsets
    n, branches = len(net.reference), len(net.fr)
    va, vm, p, thermal = x[at.va :], x[at.vm :], x[at.p :], limits[at.thermal_rows :]
    real, reactive = balance[:n], balance[n:]
    objective = dot(model.cost, x)
    for i in range(len(model.cost_a)):
        scale = 1.0 if model.gate[i] < 0 else x[model.gate[i]] + EPSILON
        objective += model.cost_a[i] * square(p[i]) / scale
    for i in range(n):
        objective += 0.5 * square(va[i]) * (net.reference[i] == i)
        real[i] = model.load[i] + net.shunt_g[i] * square(vm[i])
        reactive[i] = model.load[n + i] - net.shunt_b[i] * square(vm[i])
    for k in range(branches):
        f, t = net.fr[k], net.to[k]
        cos, sin = _cos_sin(va[f] - va[t])
        vf, vt, scale = vm[f], vm[t], square(net.inverse_rate[k])
        for end in range(2):
            flow_p, _, _, _, _, _ = _flow(net.flow, k, 2 * end, vf, vt, cos, sin)
            flow_q, _, _, _, _, _ = _flow(net.flow, k, 2 * end + 1, vf, vt, cos, sin)
            real[t if end else f] += flow_p
            reactive[t if end else f] += flow_q
            thermal[2 * k + end] = (square(flow_p) + square(flow_q)) * scale
    add_product(
        model.balance_jacobian, at.linear_balance_jacobian, len(model.balance_jacobian.row), x, balance
    )
    linear_limits(model, x, limits)
    return objective


@inlined
def _store_gradient(out: Floats, at: int, d_angle: float, d_fr: float, d_to: float) -> None:
    """In the order va_fr, vm_fr, va_to, vm_to."""
    store(out, at, join(d_angle, d_fr, -d_angle, d_to))


@inlined
def branch_hessian(aa: float, af: float, at: float, ff: float, ft: float, tt: float) -> tuple[float, ...]:
    """The lower triangle in that order, from the second derivatives by θ (a), vm_fr (f) and vm_to (t)."""
    return aa, af, ff, -aa, -af, aa, at, ft, -at, tt


@inlined
def _differentiate_end(
    model: Model, k: int, end: int, voltages: tuple[float, ...], real: float, reactive: float, thermal: float
) -> tuple[float, ...]:
    """Store an end's rows of both Jacobians. Returns its second derivatives, at these multipliers."""
    (vf, vt, cos, sin), terms, j, at = voltages, model.network.flow, 2 * end, model.offsets
    p, pa, pf, pt, pu, pw = _flow(terms, k, j, vf, vt, cos, sin)
    q, qa, qf, qt, qu, qw = _flow(terms, k, j + 1, vf, vt, cos, sin)
    scale = 2 * square(model.network.inverse_rate[k])
    curvature = scale * thermal
    real, reactive = real + curvature * p, reactive + curvature * q
    u, w = real * pu + reactive * qu, real * pw + reactive * qw
    a = real * terms[k, j, 0] + reactive * terms[k, j + 1, 0]
    b = real * terms[k, j, 1] + reactive * terms[k, j + 1, 1]
    by_flow, by_end = model.balance_jacobian.value, model.limit_jacobian.value
    _store_gradient(by_flow, at.flow_jacobian + 16 * k + 4 * j, pa, pf, pt)
    _store_gradient(by_flow, at.flow_jacobian + 16 * k + 4 * j + 4, qa, qf, qt)
    p, q, first = scale * p, scale * q, at.thermal_jacobian + 8 * k + 4 * end
    _store_gradient(by_end, first, p * pa + q * qa, p * pf + q * qf, p * pt + q * qt)
    return (
        curvature * (pa * pa + qa * qa) - vf * vt * u,
        curvature * (pa * pf + qa * qf) + vt * w,
        curvature * (pa * pt + qa * qt) + vf * w,
        curvature * (pf * pf + qf * qf) + 2 * a,
        curvature * (pf * pt + qf * qt) + u,
        curvature * (pt * pt + qt * qt) + 2 * b,
    )


@kernel
def _differentiate_branches(model: Model, x: Floats, price: Floats, multiplier: Floats) -> None:
    """Per branch, 4 flows × 4 voltages of Jacobian, 2 ends × 4 of the limits', and 10 of Hessian."""
    net, first = model.network, model.offsets
    va, vm, thermal = x[first.va :], x[first.vm :], multiplier[first.thermal_rows :]
    hessian, reactive = model.hessian.value[first.flow_hessian :], price[len(net.reference) :]
    for k in range(len(net.fr)):
        cos, sin = _cos_sin(va[net.fr[k]] - va[net.to[k]])
        voltages, aa, af, at, ff, ft, tt = (
            (vm[net.fr[k]], vm[net.to[k]], cos, sin),
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
        )
        for end in range(2):
            bus = net.to[k] if end else net.fr[k]
            a, b, c, d, e, f = _differentiate_end(
                model, k, end, voltages, price[bus], reactive[bus], thermal[2 * k + end]
            )
            aa, af, at, ff, ft, tt = aa + a, af + b, at + c, ff + d, ft + e, tt + f
        entries = branch_hessian(aa, af, at, ff, ft, tt)
        for i in range(10):
            hessian[10 * k + i] = entries[i]


@kernel
def derivatives(
    model: Model, x: Floats, weight: float, price: Floats, multiplier: Floats, gradient: Floats
) -> None:
    """Fill f's gradient, both Jacobians, and the Hessian of weight·f + price·balance + multiplier·limits."""
    _differentiate_branches(model, x, price, multiplier)
    net, at = model.network, model.offsets
    n, va, vm, p = len(net.reference), x[at.va :], x[at.vm :], x[at.p :]
    by_va, by_p = gradient[at.va :], gradient[at.p :]
    shunts, hessian = model.balance_jacobian.value[at.shunt_jacobian :], model.hessian.value
    voltages, costs = hessian[at.voltage_hessian :], hessian[at.cost_hessian :]
    perspective = hessian[at.perspective_hessian :]
    copy(model.cost, gradient[: len(x)])
    for i in range(n):
        pinned = 1.0 * (net.reference[i] == i)
        by_va[i] += pinned * va[i]
        shunts[i], shunts[n + i] = 2 * net.shunt_g[i] * vm[i], -2 * net.shunt_b[i] * vm[i]
        voltages[i] = weight * pinned
        voltages[n + i] = 2 * (price[i] * net.shunt_g[i] - price[n + i] * net.shunt_b[i])
    for i in range(len(model.cost_a)):
        a, y = model.cost_a[i], model.gate[i]
        scale = 1.0 if y < 0 else x[y] + EPSILON
        ratio, curvature = p[i] / scale, 2 * weight * a / scale
        by_p[i] += 2 * a * ratio
        costs[i] = curvature
        if y >= 0:
            gradient[y] -= a * square(ratio)
            perspective[2 * i], perspective[2 * i + 1] = -curvature * ratio, curvature * square(ratio)


@kernel
def within(model: Model, balance: Floats, limits: Floats, error: float, excess: float) -> bool:
    """Whether no balance is off by more than `error`, and no limit passed by more than `excess`. NaN is."""
    good = 0
    for i in range(len(balance)):
        good += abs(balance[i]) <= error
    for j in range(len(limits)):
        good += limits[j] - model.limit[j] <= excess
    return good == len(balance) + len(limits)


@entry_point
def _evaluate(model: Model, x: Floats, balance: Floats, limits: Floats) -> float:
    return values(model, x, balance, limits)


@entry_point
def _differentiate(
    model: Model, x: Floats, weight: float, price: Floats, multiplier: Floats, gradient: Floats
) -> None:
    derivatives(model, x, weight, price, multiplier, gradient)


def evaluate(model: Model, x: Floats, balance: Floats, limits: Floats) -> float:
    """`values`, for Python. A model that is `packed` already saves time."""
    return _evaluate(packed(model), x, balance, limits)


def differentiate(
    model: Model, x: Floats, weight: float, price: Floats, multiplier: Floats, gradient: Floats
) -> None:
    """`derivatives`, for Python."""
    _differentiate(packed(model), x, weight, price, multiplier, gradient)


@entry_point
def branch_flows(net: Network, va: Floats, vm: Floats, flows: Floats) -> None:
    """Fill branch × (p_fr, q_fr, p_to, q_to)."""
    for k in range(len(net.fr)):
        f, t = net.fr[k], net.to[k]
        cos, sin = _cos_sin(va[f] - va[t])
        for j in range(4):
            flows[k, j], _, _, _, _, _ = _flow(net.flow, k, j, vm[f], vm[t], cos, sin)
