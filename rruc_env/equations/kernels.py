"""The AC equations and their exact derivatives, compiled. Both solvers call these and nothing else.

    minimise   cost·x + Σ a·p² / (y + ε) + ½ Σ va_reference²
    subject to balance(x) = 0        real, then reactive: flows out + shunts + load + linear terms
               limits(x) ≤ limit     squared loading of both ends of each branch, then linear rows

The last term of the objective pins each island's angles, which nothing else does, and is 0 at every
solution. `Model.offsets` says where each block of variables, rows and entries begins.
"""

import math
from typing import NamedTuple

from rruc_env.data.arrays import Floats, Ints
from rruc_env.equations.compiled import entry_point, kernel
from rruc_env.equations.layout import Offsets, Triplets
from rruc_env.equations.network import Network

EPSILON = 1e-6
"""Keeps the perspective cost finite at y = 0. A large one makes fractional commitments look cheap."""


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
    net, at = model.network, model.offsets
    n, branches = len(net.reference), len(net.fr)
    va, vm, p, thermal = x[at.va :], x[at.vm :], x[at.p :], limits[at.thermal_rows :]
    real, reactive = balance[:n], balance[n:]
    objective = 0.0
    for i in range(len(x)):
        objective += model.cost[i] * x[i]
    for i in range(len(model.cost_a)):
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
            thermal[2 * k + end] = (flow_p**2 + flow_q**2) * net.inverse_rate[k] ** 2
    _add_linear(model.balance_jacobian, at.linear_balance_jacobian, x, balance)
    _add_linear(model.limit_jacobian, at.linear_limit_jacobian, x, limits)
    return objective


@kernel
def _store_gradient(out: Floats, at: int, d_angle: float, d_fr: float, d_to: float) -> None:
    """In the order va_fr, vm_fr, va_to, vm_to."""
    out[at], out[at + 1], out[at + 2], out[at + 3] = d_angle, d_fr, -d_angle, d_to


@kernel
def _differentiate_branches(model: Model, x: Floats, price: Floats, multiplier: Floats) -> None:
    """Per branch, 4 flows × 4 voltages of Jacobian, 2 ends × 4 of the limits', and 10 of Hessian."""
    net, first = model.network, model.offsets
    n, va, vm, thermal = len(net.reference), x[first.va :], x[first.vm :], multiplier[first.thermal_rows :]
    by_flow = model.balance_jacobian.value[first.flow_jacobian :]
    by_end = model.limit_jacobian.value[first.thermal_jacobian :]
    hessian = model.hessian.value[first.flow_hessian :]
    for k in range(len(net.fr)):
        f, t = net.fr[k], net.to[k]
        vf, vt = vm[f], vm[t]
        cos, sin = math.cos(va[f] - va[t]), math.sin(va[f] - va[t])
        scale = 2 * net.inverse_rate[k] ** 2
        aa = af = at = ff = ft = tt = 0.0  # second derivatives by θ (a), vm_fr (f) and vm_to (t)
        for end, bus in enumerate((f, t)):
            curvature = scale * thermal[2 * k + end]
            by_a = by_f = by_t = 0.0
            for part in range(2):
                j = 2 * end + part
                flow, da, df, dt, u, w = _flow(net.flow, k, j, vf, vt, cos, sin)
                _store_gradient(by_flow, 16 * k + 4 * j, da, df, dt)
                by_a, by_f, by_t = by_a + flow * da, by_f + flow * df, by_t + flow * dt
                weight = price[part * n + bus] + curvature * flow
                aa += curvature * da * da - weight * vf * vt * u
                af += curvature * da * df + weight * vt * w
                at += curvature * da * dt + weight * vf * w
                ff += curvature * df * df + weight * 2 * net.flow[k, j, 0]
                ft += curvature * df * dt + weight * u
                tt += curvature * dt * dt + weight * 2 * net.flow[k, j, 1]
            _store_gradient(by_end, 8 * k + 4 * end, scale * by_a, scale * by_f, scale * by_t)
        for e, value in enumerate((aa, af, ff, -aa, -af, aa, at, ft, -at, tt)):
            hessian[10 * k + e] = value


@entry_point
def differentiate(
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
    for i in range(len(x)):
        gradient[i] = model.cost[i]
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
            gradient[y] -= a * ratio**2
            perspective[2 * i], perspective[2 * i + 1] = -curvature * ratio, curvature * ratio**2


@entry_point
def branch_flows(net: Network, va: Floats, vm: Floats, flows: Floats) -> None:
    """Fill branch × (p_fr, q_fr, p_to, q_to)."""
    for k in range(len(net.fr)):
        f, t = net.fr[k], net.to[k]
        cos, sin = math.cos(va[f] - va[t]), math.sin(va[f] - va[t])
        for j in range(4):
            flows[k, j] = _flow(net.flow, k, j, vm[f], vm[t], cos, sin)[0]
