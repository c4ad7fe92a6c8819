"""The AC equations and their exact derivatives, compiled. Both solvers call these and nothing else.

    minimise   cost·x + Σ a·p² / (y + ε) + ½ Σ va_reference²
    subject to balance(x) = 0        real, then reactive: flows out + shunts + load + linear terms
               limits(x) ≤ limit     squared loading of both ends of each branch, then linear rows

`x` starts with va, vm and p. The last term of the objective pins each island's angles, which nothing
else does, and is 0 at every solution. In each Jacobian the nonlinear entries come first, in the order
that `Problem` lays out, and the constant ones follow. Repeated entries add up.
"""

import math
from typing import NamedTuple

from rruc_env.data.arrays import Floats, Ints
from rruc_env.equations.compiled import entry_point, kernel
from rruc_env.equations.network import Network

EPSILON = 1e-6
"""Keeps the perspective cost finite at y = 0. A large one makes fractional commitments look cheap."""


class Triplets(NamedTuple):
    row: Ints
    col: Ints
    value: Floats


class Model(NamedTuple):
    network: Network
    load: Floats
    cost: Floats
    cost_a: Floats
    gate: Ints
    """For each p, where its y is in x, or -1 if it has none."""
    limit: Floats
    balance_jacobian: Triplets
    limit_jacobian: Triplets
    hessian: Triplets
    """Of the Lagrangian; each symmetric pair stands once."""


@kernel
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


@kernel
def _add_linear(matrix: Triplets, first: int, x: Floats, out: Floats) -> None:
    row, col, value = matrix.row[first:], matrix.col[first:], matrix.value[first:]
    for e in range(len(row)):
        out[row[e]] += value[e] * x[col[e]]


@entry_point
def evaluate(model: Model, x: Floats, balance: Floats, limits: Floats) -> float:
    """Fill both constraint vectors and return the objective."""
    net = model.network
    n, branches = len(net.reference), len(net.fr)
    va, vm, p = x[:n], x[n : 2 * n], x[2 * n :]
    real, reactive = balance[:n], balance[n:]
    objective = 0.0
    for i in range(len(x)):
        objective += model.cost[i] * x[i]
    for i in range(len(model.gate)):
        scale = 1.0 if model.gate[i] < 0 else x[model.gate[i]] + EPSILON
        objective += model.cost_a[i] * p[i] ** 2 / scale
    for i in range(n):
        objective += 0.5 * va[i] ** 2 * (net.reference[i] == i)
        real[i] = model.load[i] + net.shunt_g[i] * vm[i] ** 2
        reactive[i] = model.load[n + i] - net.shunt_b[i] * vm[i] ** 2
    limits[:] = 0.0
    for k in range(branches):
        f, t = net.fr[k], net.to[k]
        cos, sin = math.cos(va[f] - va[t]), math.sin(va[f] - va[t])
        for end, bus in enumerate((f, t)):
            flow_p = _flow(net.flow, k, 2 * end, vm[f], vm[t], cos, sin)[0]
            flow_q = _flow(net.flow, k, 2 * end + 1, vm[f], vm[t], cos, sin)[0]
            real[bus] += flow_p
            reactive[bus] += flow_q
            limits[2 * k + end] = (flow_p**2 + flow_q**2) * net.inverse_rate[k] ** 2
    _add_linear(model.balance_jacobian, 16 * branches + 2 * n, x, balance)
    _add_linear(model.limit_jacobian, 8 * branches, x, limits)
    return objective


@kernel
def _store_gradient(out: Floats, at: int, d_angle: float, d_fr: float, d_to: float) -> None:
    """In the order va_fr, vm_fr, va_to, vm_to."""
    out[at], out[at + 1], out[at + 2], out[at + 3] = d_angle, d_fr, -d_angle, d_to


@kernel
def _differentiate_branches(model: Model, x: Floats, price: Floats, multiplier: Floats) -> None:
    net = model.network
    n = len(net.reference)
    va, vm, hessian = x[:n], x[n : 2 * n], model.hessian.value
    for k in range(len(net.fr)):
        f, t = net.fr[k], net.to[k]
        vf, vt = vm[f], vm[t]
        cos, sin = math.cos(va[f] - va[t]), math.sin(va[f] - va[t])
        scale = 2 * net.inverse_rate[k] ** 2
        aa = af = at = ff = ft = tt = 0.0  # second derivatives by θ (a), vm_fr (f) and vm_to (t)
        for end, bus in enumerate((f, t)):
            curvature = scale * multiplier[2 * k + end]
            by_a = by_f = by_t = 0.0
            for part in range(2):
                j = 2 * end + part
                flow, da, df, dt, u, w = _flow(net.flow, k, j, vf, vt, cos, sin)
                _store_gradient(model.balance_jacobian.value, 16 * k + 4 * j, da, df, dt)
                by_a, by_f, by_t = by_a + flow * da, by_f + flow * df, by_t + flow * dt
                weight = price[part * n + bus] + curvature * flow
                aa += curvature * da * da - weight * vf * vt * u
                af += curvature * da * df + weight * vt * w
                at += curvature * da * dt + weight * vf * w
                ff += curvature * df * df + weight * 2 * net.flow[k, j, 0]
                ft += curvature * df * dt + weight * u
                tt += curvature * dt * dt + weight * 2 * net.flow[k, j, 1]
            _store_gradient(
                model.limit_jacobian.value, 8 * k + 4 * end, scale * by_a, scale * by_f, scale * by_t
            )
        for e, value in enumerate((aa, af, ff, -aa, -af, aa, at, ft, -at, tt)):
            hessian[10 * k + e] = value


@entry_point
def differentiate(
    model: Model, x: Floats, weight: float, price: Floats, multiplier: Floats, gradient: Floats
) -> None:
    """Fill f's gradient, both Jacobians, and the Hessian of weight·f + price·balance + multiplier·limits."""
    _differentiate_branches(model, x, price, multiplier)
    net = model.network
    n, branches = len(net.reference), len(net.fr)
    jacobian, hessian = model.balance_jacobian.value[16 * branches :], model.hessian.value[10 * branches :]
    for i in range(len(x)):
        gradient[i] = model.cost[i]
    for i in range(n):
        pinned = 1.0 * (net.reference[i] == i)
        gradient[i] += pinned * x[i]
        jacobian[i], jacobian[n + i] = 2 * net.shunt_g[i] * x[n + i], -2 * net.shunt_b[i] * x[n + i]
        hessian[i] = weight * pinned
        hessian[n + i] = 2 * (price[i] * net.shunt_g[i] - price[n + i] * net.shunt_b[i])
    cross = 2 * n + len(model.gate)
    for i in range(len(model.gate)):
        a, y = model.cost_a[i], model.gate[i]
        scale = 1.0 if y < 0 else x[y] + EPSILON
        ratio, curvature = x[2 * n + i] / scale, 2 * weight * a / scale
        gradient[2 * n + i] += 2 * a * ratio
        hessian[2 * n + i] = curvature
        if y >= 0:
            gradient[y] -= a * ratio**2
            hessian[cross], hessian[cross + 1] = -curvature * ratio, curvature * ratio**2
            cross += 2


@entry_point
def branch_flows(net: Network, va: Floats, vm: Floats, flows: Floats) -> None:
    """Fill branch × (p_fr, q_fr, p_to, q_to)."""
    for k in range(len(net.fr)):
        f, t = net.fr[k], net.to[k]
        cos, sin = math.cos(va[f] - va[t]), math.sin(va[f] - va[t])
        for j in range(4):
            flows[k, j] = _flow(net.flow, k, j, vm[f], vm[t], cos, sin)[0]
