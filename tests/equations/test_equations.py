"""The compiled equations against finite differences and complex arithmetic."""

import numpy as np
import pytest
from grids import awkward_case
from scipy.sparse import coo_array

from rruc_env.equations.kernels import branch_flows, differentiate, evaluate
from rruc_env.equations.network import build_network
from rruc_env.equations.problem import Problem


def filled_problem(relaxed, rng):
    case = awkward_case()
    units, networks = case.units, [build_network(case), build_network(case, contingency=True)]
    problem = Problem(case, networks, relaxed=relaxed)
    problem.set_load(np.tile(case.buses.load_p_mw, 2), np.tile(case.buses.load_q_mvar, 2))
    ranges = units.p_min_mw, units.p_max_mw, units.q_min_mvar, units.q_max_mvar
    problem.set_outputs(*(np.tile(limit, 2) for limit in ranges))
    problem.set_energy_cost(np.tile(units.cost_a, 2), np.tile(units.cost_b, 2))
    problem.set_slack_prices(100, 50, 20)
    if relaxed:
        problem.relax(np.zeros(len(units)), np.ones(len(units)))
        problem.stopping_output[:] = 0.1
    return problem, problem.cold_start() + 0.05 * rng.standard_normal(problem.size)


def dense(triplets, rows, columns):
    return coo_array((triplets.value, (triplets.row, triplets.col)), shape=(rows, columns)).toarray()


def central_differences(function, x, step=1e-6):
    return np.array([(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(len(x))]).T


@pytest.mark.parametrize("relaxed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_derivatives_match_finite_differences(relaxed, seed):
    rng = np.random.default_rng(seed)
    problem, x = filled_problem(relaxed, rng)
    model, size = problem.model, problem.size
    price, multiplier = rng.standard_normal(len(model.load)), rng.random(len(model.limit))

    def values(x):
        balance, limits = np.empty_like(price), np.empty_like(multiplier)
        return np.r_[evaluate(model, x, balance, limits), balance, limits]

    def jacobian(x):
        gradient = np.empty(size)
        differentiate(model, x, 0.7, price, multiplier, gradient)
        balance, limits = model.balance_jacobian, model.limit_jacobian
        return np.vstack([gradient, dense(balance, len(price), size), dense(limits, len(multiplier), size)])

    np.testing.assert_allclose(jacobian(x), central_differences(values, x), rtol=1e-6, atol=1e-6)
    half = dense(model.hessian, size, size)
    expected = central_differences(lambda x: np.r_[0.7, price, multiplier] @ jacobian(x), x)
    np.testing.assert_allclose(half + half.T - np.diag(half.diagonal()), expected, rtol=1e-6, atol=1e-5)


def test_flows_are_those_of_an_ideal_transformer_and_a_pi_section():
    case, rng = awkward_case(), np.random.default_rng(0)
    branches = case.branches
    va, vm = rng.uniform(-0.3, 0.3, len(case.buses)), rng.uniform(0.9, 1.1, len(case.buses))
    voltage = vm * np.exp(1j * va)
    inner = voltage[case.branch_fr] / (branches.tap * np.exp(1j * np.radians(branches.shift_deg)))
    far = voltage[case.branch_to]
    through, leak = (
        (inner - far) / (branches.r_pu + 1j * branches.x_pu),
        (branches.g_pu + 1j * branches.b_pu) / 2,
    )
    sent, received = inner * np.conj(through + leak * inner), far * np.conj(leak * far - through)
    flows = np.empty((len(branches), 4))
    branch_flows(build_network(case), va, vm, flows)
    np.testing.assert_allclose(flows.T, [sent.real, sent.imag, received.real, received.imag], atol=1e-12)


def test_an_outage_that_splits_the_grid_gives_each_island_a_reference():
    case = awkward_case()
    assert build_network(case).reference.tolist() == [1, 1, 1, 1, 1]
    assert build_network(case, contingency=True).reference.tolist() == [1, 1, 1, 1, 4]
