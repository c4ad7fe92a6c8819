"""RRUC with a cap on emissions: the committed units must be able to serve the peak within it."""

import gymnasium as gym
import pyomo.environ as pyo

from rruc_agents import RRUCAgent

TONNES_PER_MWH = {"coal": 1.0, "gas": 0.4}  # round figures, for illustration
CAP_TONNES_PER_HOUR = 1200


def cap_emissions(model: pyo.ConcreteModel) -> None:
    fuel, peak = dict(zip(model.units, model.case.units.fuel, strict=True)), model.scenario["high"]
    tonnes = sum(TONNES_PER_MWH.get(fuel[g], 0) * peak.output_mw[g] for g in model.units)
    model.emissions = pyo.Constraint(expr=tonnes <= CAP_TONNES_PER_HOUR)


if __name__ == "__main__":
    env = gym.make("rruc_env/Paper-v0")
    obs, _ = env.reset(seed=0)
    for label, agent in (("free", RRUCAgent(env)), ("capped", RRUCAgent(env, constraints=cap_emissions))):
        starts = (agent.act(obs) > obs["on"]).sum()
        print(f"{label}: {starts} starts, ${agent.rounded_cost:,.0f}, succeeded: {agent.succeeded}")
