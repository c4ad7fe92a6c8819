"""The paper's comparison: one period at 100 buses, by RRUC and by a global solver with 15 minutes."""

import argparse
import json
import time

import gymnasium as gym

from rruc_agents import RRUCAgent
from rruc_agents.base import static_parts
from rruc_agents.minlp import MINLPAgent
from rruc_agents.relaxation import Relaxation


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=900, help="the solver's limit; CPU time for SCIP")
    parser.add_argument("--solver", default="scip", choices=["scip", "gurobi"])
    args = parser.parse_args()

    env = gym.make("rruc_env/Paper-v0")
    obs, _ = env.reset(seed=0)
    rruc = RRUCAgent(env)
    rruc.act(obs)  # compiles
    rruc.reset()
    began = time.process_time()
    rounded = rruc.act(obs)
    rruc_seconds = time.process_time() - began

    market, observer = static_parts(env)
    state, forecast = observer.decode(obs)
    relaxation = Relaxation(market, gamma=1.0)
    options = {"timing/clocktype": 1, "limits/memory": 2000} if args.solver == "scip" else {}
    minlp = MINLPAgent(env, solver=args.solver, time_limit_s=args.seconds, options=options)
    began = time.process_time()
    exact = minlp.act(obs)
    result = {
        "rruc_cpu_s": rruc_seconds,
        "rruc_units": int(rounded.sum()),
        "rruc_commitment": "".join(map(str, rounded)),
        "relaxed_objective": relaxation.solve(state, forecast).objective,
        "minlp_cpu_s": time.process_time() - began,
        "minlp_status": minlp.status,
        "minlp_units": int(exact.sum()) if minlp.succeeded else None,
        "minlp_objective": minlp.objective,
        "minlp_dual_bound": minlp.dual_bound,
    }
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
