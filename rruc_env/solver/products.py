"""The Jacobians times a vector, branch by branch and bound by bound rather than entry by entry."""

from rruc_env.data.arrays import Floats
from rruc_env.equations.compiled import kernel
from rruc_env.equations.kernels import Model, linear_limits
from rruc_env.equations.lanes import load, split
from rruc_env.equations.vectors import add_transposed


@kernel
def limits_times(model: Model, dx: Floats, out: Floats) -> None:
    """out = G·dx"""
    net, at = model.network, model.offsets
    va, vm, thermal = dx[at.va :], dx[at.vm :], out[at.thermal_rows :]
    by_end = model.limit_jacobian.value[at.thermal_jacobian :]
    for k in range(len(net.fr)):
        angle, vf, vt = va[net.fr[k]] - va[net.to[k]], vm[net.fr[k]], vm[net.to[k]]
        thermal[2 * k] = by_end[8 * k] * angle + by_end[8 * k + 1] * vf + by_end[8 * k + 3] * vt
        thermal[2 * k + 1] = by_end[8 * k + 4] * angle + by_end[8 * k + 5] * vf + by_end[8 * k + 7] * vt
    linear_limits(model, dx, out)


@kernel
def add_limits_transposed(model: Model, weight: Floats, out: Floats) -> None:
    """out += Gᵀ·weight"""
    net, at, value = model.network, model.offsets, model.limit_jacobian.value
    va, vm, thermal, by_end = out[at.va :], out[at.vm :], weight[at.thermal_rows :], at.thermal_jacobian
    for k in range(len(net.fr)):
        f, t, e = net.fr[k], net.to[k], by_end + 8 * k
        a, b, c, d = split(load(value, e) * thermal[2 * k] + load(value, e + 4) * thermal[2 * k + 1])
        va[f], vm[f], va[t], vm[t] = va[f] + a, vm[f] + b, va[t] + c, vm[t] + d
    add_transposed(model.limit_jacobian, at.linear_limit_jacobian, at.bound_jacobian, weight, out)
    caps, floors = weight[at.cap_rows : at.floor_rows], weight[at.floor_rows :]
    for i in range(len(caps)):
        vm[i] += caps[i]
    for i in range(len(floors)):
        vm[i] -= floors[i]


@kernel
def add_balance_transposed(model: Model, price: Floats, out: Floats) -> None:
    """out += Jᵀ·price"""
    net, at, value = model.network, model.offsets, model.balance_jacobian.value
    va, vm, reactive = out[at.va :], out[at.vm :], price[len(net.reference) :]
    for k in range(len(net.fr)):
        f, t, e = net.fr[k], net.to[k], at.flow_jacobian + 16 * k
        sent = load(value, e) * price[f] + load(value, e + 4) * reactive[f]
        a, b, c, d = split(sent + load(value, e + 8) * price[t] + load(value, e + 12) * reactive[t])
        va[f], vm[f], va[t], vm[t] = va[f] + a, vm[f] + b, va[t] + c, vm[t] + d
    add_transposed(model.balance_jacobian, at.shunt_jacobian, len(value), price, out)
