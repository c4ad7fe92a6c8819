import itertools
import math
import sys

import gymnasium as gym
import numpy as np
import pyomo.environ as pyo
import pytest
from check_cases import equipped, small_case, small_env, two_buses

from rruc_agents import MINLPAgent, RRUCAgent, build_model
from rruc_agents.base import static_parts
from rruc_agents.pyomo_model import commitment, equation_one
from rruc_agents.pyomo_rruc import nlp_solver
from rruc_agents.relaxation import SLACK_PRICE, Relaxation
from rruc_agents.rounding import Rounding
from rruc_env import InputError, Security
from rruc_env.data.series import PERIOD_HOURS
from rruc_env.equations.kernels import evaluate
from rruc_env.equations.problem import COST_UNIT


def stirred(env, steps, seed=0):
    """An observation in which units are starting, owing runtime and free."""
    rng, (obs, _) = np.random.default_rng(seed), env.reset(seed=seed)
    for _ in range(steps):
        obs = env.step((obs["on"] > 0) | (rng.random(len(obs["on"])) < 0.3))[0]
    return obs


def place(model, problem, x):
    """Put the compiled problem's point, whose p is P·y, into the Pyomo model."""
    y = x[problem.y]
    for u, value in zip(model.u.values(), y, strict=True):
        u.value = value
    slack = x[problem.slack].reshape(2, 2, 3, -1)
    for k, s in enumerate(model.scenario.values()):
        own = {name: x[part].reshape(3, -1)[k] for name, part in problem.variables.items() if name != "y"}
        p, q = np.array([np.bincount(problem.segment_unit, own["p"]), own["q"]]) / np.maximum(y, 1e-300)
        costs = model.case.units.costs
        excess = np.maximum(p[:, None] - costs.knee_mw / model.case.base_mva, 0)[costs.step > 0]
        parts = [(s.V, own["vm"]), (s.theta, own["va"]), (s.P, p), (s.Q, q), (s.excess, excess)]
        parts += [(s.P_storage, own["discharge"] - own["charge"]), (s.Q_storage, own["storage_q"])]
        for variable, values in parts:
            variable.set_values(dict(zip(variable, values, strict=True)), skip_validation=True)
        s.slack.set_values(dict(zip(s.slack, slack[:, :, k].T.ravel(), strict=True)))
        for defined, rows in ((s.theta_ij, s.angle), (s.P_ij, s.real_flow), (s.Q_ij, s.reactive_flow)):
            for index, row in rows.items():
                defined[index].set_value(pyo.value(row.expr.args[1]), skip_validation=True)


GRIDS = {
    "ornl100": lambda: gym.make("rruc_env/Paper-v0"),
    "odd": lambda: small_env(small_case(1, 6, odd=True), [0.8, 1.0], 8),
    "equipped": lambda: small_env(equipped(small_case(4, 5)), [1.0, 1.3], 8, costs="exact"),
    "operations": lambda: gym.make("rruc_env/Operations-v0"),
}


@pytest.mark.parametrize(
    "grid", ["odd", "equipped", "ornl100", pytest.param("operations", marks=pytest.mark.slow)]
)
def test_the_same_point_gives_the_same_objective_and_residuals(grid):
    env, rng = GRIDS[grid](), np.random.default_rng(0)
    market, observer = static_parts(env)
    state, forecast = observer.decode(stirred(env, 2))
    relaxation = Relaxation(market, 0.7)
    constant, problem = relaxation.fill(state, forecast), relaxation.solver.problem
    x = rng.uniform(0, 0.05, problem.size)
    x[problem.vm] += 1
    x[problem.va.start + problem.model.network.reference] = 0
    x[problem.y] = np.clip(
        rng.uniform(0.3, 0.9, len(state.on)), problem.lower[problem.y], problem.upper[problem.y]
    )
    present = np.r_[state.on, np.ones(2 * len(state.on))] * np.tile(x[problem.y], 3)
    present, base = present.reshape(3, -1), env.case.base_mva
    segments = env.case.units.costs.split(rng.uniform(0.2, 1, present.shape) * base) / base
    x[problem.p] = (segments * present[:, problem.segment_unit]).ravel()
    x[problem.q] = (rng.uniform(0.2, 1, present.shape) * present).ravel()
    balance, limits = np.empty_like(problem.model.load), np.empty_like(problem.model.limit)
    objective = PERIOD_HOURS * (evaluate(problem.model, x, balance, limits) * COST_UNIT + constant)

    model = equation_one(market, state, forecast, binary=False, gamma=0.7, slack_price=SLACK_PRICE)
    place(model, problem, x)
    blocks = list(model.scenario.values())
    rows = [
        row
        for name in ("real_balance", "reactive_balance")
        for s in blocks
        for row in s.component(name).values()
    ]
    assert [pyo.value(row.expr.args[1] - row.expr.args[0]) for row in rows] == pytest.approx(
        balance, abs=1e-9
    )
    loadings = [row() / row.ub for s in blocks for row in s.thermal.values()]
    rated = np.repeat(problem.model.network.inverse_rate > 0, 2)
    assert loadings == pytest.approx(limits[: len(rated)][rated], rel=1e-9)
    assert pyo.value(model.objective) == pytest.approx(objective, abs=0.05)  # the compiled cost has y + 1e-6


@pytest.mark.parametrize(
    "grid", ["odd", "equipped", *(pytest.param(g, marks=pytest.mark.slow) for g in ("ornl100", "operations"))]
)
def test_the_optima_agree(grid):
    env = GRIDS[grid]()
    obs, compiled, readable = stirred(env, 0), RRUCAgent(env), RRUCAgent(env, solver="pounce")
    assert np.array_equal(readable.act(obs), compiled.act(obs))
    assert readable.relaxed_cost == pytest.approx(compiled.relaxed_cost, rel=1e-3)


def test_a_battery_holds_in_the_period_and_stands_by_as_in_the_compiled_model():
    env = GRIDS["equipped"]()
    obs = stirred(env, 0)
    market, observer = static_parts(env)
    relaxation = Relaxation(market, 1.0)
    relaxation.fill(*observer.decode(obs))
    problem, model = relaxation.solver.problem, build_model(env, obs)
    for name, block in (("P_storage", "discharge"), ("Q_storage", "storage_q")):
        ranges = np.c_[problem.lower, problem.upper][problem.variables[block]]
        assert np.allclose([s.component(name)["store"].bounds for s in model.scenario.values()], ranges)
    assert model.scenario["now"].P_storage["store"].ub == 0 < model.scenario["high"].P_storage["store"].ub


def test_the_model_has_a_block_for_each_of_the_market_s_stresses():
    env = GRIDS["odd"]()
    market, observer = static_parts(env)
    market.scenarios.stresses.append(market.scenarios.stresses[1]._replace(name="heat"))
    model = equation_one(market, *observer.decode(stirred(env, 0)), binary=False, gamma=1, slack_price=None)
    assert {name: len(s.branches) for name, s in model.scenario.items()} == {
        "now": 5,
        "low": 5,
        "high": 4,
        "heat": 4,
    }


def solve_by_ipopt(model, folder):
    """cyipopt, with derivatives from the model's .nl file. Returns y and the objective."""
    import cyipopt
    import pounce

    path, symbols = model.write(str(folder / "model.nl"))
    nl = pounce.read_nl(path)

    class Callbacks:
        objective, gradient = staticmethod(nl.objective), staticmethod(nl.gradient)
        constraints, jacobian = staticmethod(nl.constraints), staticmethod(nl.jacobian)
        hessian = staticmethod(nl.hessian)
        jacobianstructure, hessianstructure = map(staticmethod, (nl.jacobian_structure, nl.hessian_structure))

    problem = cyipopt.Problem(nl.n, nl.m, Callbacks(), nl.x_l, nl.x_u, nl.g_l, nl.g_u)
    for option in {"print_level": 0, "sb": "yes", "tol": 1e-7}.items():
        problem.add_option(*option)
    x, result = problem.solve(nl.x0)
    assert result["status"] in (0, 1), result["status_msg"]
    variables = model.solutions.symbol_map[symbols].bySymbol
    for k, value in enumerate(x):
        variables[f"v{k}"].set_value(value, skip_validation=True)
    return commitment(model), pyo.value(model.objective)


def literal_commitment(env, obs, folder):
    market, observer = static_parts(env)
    y, _ = solve_by_ipopt(build_model(env, obs), folder)
    return Rounding(market, *observer.decode(obs), y).scan().commitment


@pytest.mark.slow
def test_rruc_starts_the_units_of_the_paper_s_literal_form_when_a_new_peak_appears(tmp_path):
    env = gym.make("rruc_env/Paper-v0", periods=1)
    calm = env.reset(seed=0)[0]["on"]
    obs, _ = env.reset(seed=0, options={"start": "2025-06-20 18:00", "initial_state": {"on": calm}})
    action = RRUCAgent(env).act(obs)
    assert (action > calm) @ env.case.units.switch_cost > 0
    assert np.array_equal(action, literal_commitment(env, obs, tmp_path))


@pytest.mark.slow
def test_rruc_commits_as_the_paper_s_literal_form_through_the_week(tmp_path):
    env = gym.make("rruc_env/Paper-v0")
    agent, (obs, _), starts = RRUCAgent(env), env.reset(seed=0), 0
    for period in range(env.periods):
        action = agent.act(obs)
        starting = (action > obs["on"] + np.ceil(obs["start_left"])) @ env.case.units.switch_cost > 0
        if starting or period % 48 == 0:
            assert np.array_equal(action, literal_commitment(env, obs, tmp_path)), f"period {period + 1}"
        obs, starts = env.step(action)[0], starts + starting
    assert starts > 0


def roomy_env():
    return small_env(small_case(2, 4), [0.9], 4, security=Security(horizon_hours=1))


def test_a_hook_binds_the_relaxation_and_the_rounding():
    env = roomy_env()
    obs, _ = env.reset(seed=0, options={"initial_state": {"on": [1, 1, 1, 1]}})
    unhooked = RRUCAgent(env).act(obs)

    def three_units(model):
        model.reserve = pyo.Constraint(expr=sum(model.u.values()) >= 3)

    agent = RRUCAgent(env, constraints=three_units)
    assert unhooked.sum() < 3 <= agent.act(obs).sum()
    assert agent.succeeded
    assert agent.y.sum() == pytest.approx(3, abs=1e-4)


def test_a_hook_that_no_rounding_meets_is_reported():
    env = roomy_env()
    obs, _ = env.reset(seed=0)

    def half_a_unit(model):
        model.half = pyo.Constraint(expr=sum(model.u.values()) == 1.5)

    agent = RRUCAgent(env, constraints=half_a_unit)
    assert env.step(agent.act(obs))[4]["secure"]
    assert not agent.succeeded
    assert agent.attempts > 1


def test_minlp_finds_the_best_commitment():
    pytest.importorskip("pyscipopt")
    env = small_env(two_buses(), [1.0], 2)
    obs, _ = env.reset(seed=0, options={"initial_state": {"on": [1, 1, 1]}})
    model, solver, objectives = build_model(env, obs), nlp_solver("pounce"), {}
    free = [u for u in model.u.values() if not u.fixed]
    for choice in itertools.product((0, 1), repeat=len(free)):
        for u, value in zip(free, choice, strict=True):
            u.fix(value)
        if pyo.check_optimal_termination(result := solver.solve(model, load_solutions=False)):
            model.solutions.load_from(result)
            objectives[tuple(commitment(model))] = pyo.value(model.objective)
    agent = MINLPAgent(env, time_limit_s=600, options={"limits/nodes": 30})
    assert len(objectives) > 1
    assert tuple(agent.act(obs)) == min(objectives, key=objectives.get)
    assert agent.objective == pytest.approx(min(objectives.values()), rel=1e-3)
    assert agent.dual_bound <= agent.objective


def test_minlp_holds_and_warns_when_it_finds_nothing():
    pytest.importorskip("pyscipopt")
    env = small_env(small_case(2, 2), [1.9], 2, security=Security(high_margin=1))
    obs, agent = env.reset(seed=0)[0], MINLPAgent(env)
    with pytest.warns(UserWarning, match="no solution"):
        assert np.array_equal(agent.act(obs), obs["on"])
    assert (agent.succeeded, agent.objective) == (False, math.inf)


def test_a_missing_solver_comes_with_its_install_command(monkeypatch):
    from pyomo.contrib.solver.solvers.gurobi.gurobi_direct_minlp import GurobiDirectMINLP
    from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

    env = roomy_env()
    for name, interface, cure in (
        ("scip", ScipDirect, "pyscipopt"),
        ("gurobi", GurobiDirectMINLP, "'gurobipy"),
    ):
        monkeypatch.setattr(interface, "available", lambda self: False)
        with pytest.raises(InputError, match=f"pip install {cure}"):
            MINLPAgent(env, solver=name)
    with pytest.raises(InputError, match="cannot find the solver 'no_such_solver'"):
        RRUCAgent(env, solver="no_such_solver")
    monkeypatch.setitem(sys.modules, "pyomo_pounce", None)
    with pytest.raises(InputError, match="pip install pyomo-pounce"):
        RRUCAgent(env, solver="pounce")


@pytest.mark.parametrize(
    ("agent", "keywords"),
    [
        (RRUCAgent, {"constraints": 3}),
        (RRUCAgent, {"solver": 3}),
        (RRUCAgent, {"gamma": "1"}),
        (MINLPAgent, {"solver": "cplex"}),
        (MINLPAgent, {"time_limit_s": 0}),
    ],
)
def test_bad_arguments_are_refused_by_name(agent, keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        agent(roomy_env(), **keywords)
