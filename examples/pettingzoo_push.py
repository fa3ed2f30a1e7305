"""An equilibrium of a PettingZoo environment: one particle seeks a goal, and an adversary pushes it away.

pip install "nashflock[pettingzoo]" mpe2
nashflock solve examples/pettingzoo_push.py:game --max-payoffs 30000 --workers 2
"""

from mpe2 import simple_push_v3

import nashflock as nf


def make_env():
    return simple_push_v3.parallel_env(continuous_actions=True)


game = nf.from_pettingzoo(make_env)

if __name__ == "__main__":
    solution = nf.solve(game, max_payoffs=30_000)
    print(solution.evaluation.verdict)
    seen, _ = make_env().reset(seed=0)
    print({agent: solution.sample(agent, [own])[0].round(2) for agent, own in seen.items()})
