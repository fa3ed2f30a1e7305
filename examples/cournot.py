"""Two firms with private costs choose quantities. An external program works out their profits."""

import sys

import nashflock as nf

game = nf.BlackBoxGame(
    actions=[nf.Box(0, 1)] * 2,
    payoffs=nf.Program([sys.executable, "cournot_simulator.py"], timeout=30, restarts=3),
    sample_state=lambda rng: {"costs": rng.uniform(0, 0.5, size=2)},
    observe=lambda state, player: [state["costs"][player]],
    name="Cournot duopoly",
)
