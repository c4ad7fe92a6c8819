"""Does the network earn its place? The learned agent beside the shield alone, and without the shield.

python scripts/benchmarks/learned_ablations.py runs/ablations --episodes 40
"""

import argparse
from pathlib import Path

from rruc_agents import PretrainedAgent, ShieldedAgent
from rruc_env import benchmark
from rruc_env.evaluation.table import readable

AGENTS = {
    "rruc": "rruc",
    "learned": "learned",
    "no shield": lambda env: PretrainedAgent(env, shield=False),
    "shield + hold": lambda env: ShieldedAgent(env, "hold"),
    "shield + list": lambda env: ShieldedAgent(env, "priority-list"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path, help="the benchmark's folder")
    parser.add_argument("--episodes", type=int, default=40)
    parser.add_argument("--also", nargs="*", default=[], help="more agents, such as other weights")
    args = parser.parse_args()
    agents = AGENTS | {name: name for name in args.also}
    print(readable(benchmark(agents, "operations-v1", episodes=args.episodes, out=args.out)).to_string())


if __name__ == "__main__":
    main()
