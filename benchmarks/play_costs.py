"""What sorts, gathers and the like add to a play, as written and as nashflock runs them, beside what it counts."""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import nashflock as nf
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_games.playing.traced import TracedPlay
from nashflock_solver.simulation.cost import payoff_cost

PLAYS = 2**14
USES: dict[str, Callable[[jax.Array], jax.Array]] = {
    "arithmetic": lambda x: 2 * x + 1,
    "sort": jnp.sort,
    "argsort": jnp.argsort,
    "top_k": lambda x: x + jax.lax.top_k(x, 2)[0][1],
    "gather": lambda x: x[(x * len(x)).astype(int)],
    "scatter": lambda x: x.at[(x * len(x)).astype(int)].add(1.0),
    "argmax": lambda x: x + x.argmax(),
    "cumsum": jnp.cumsum,
    "solve": lambda x: jnp.linalg.solve(jnp.outer(x, x) + jnp.eye(len(x)), x),
}


def nanoseconds(play: TracedPlay, size: int) -> float:
    score = reproducible_jit(jax.vmap(lambda action: play.payoffs(None, [action])))
    actions, times = jnp.asarray(np.random.default_rng(0).random((PLAYS, size), np.float32)), []
    for _ in range(8):
        began = time.process_time()
        score(actions).block_until_ready()
        times.append(time.process_time() - began)
    return min(times) / PLAYS * 1e9


if __name__ == "__main__":
    print("use         numbers  ns as written  ns as run  operations counted")
    for name, use in USES.items():
        for size in (4, 16, 64):
            game = nf.Game([nf.Box(0, 1, shape=(size,))], lambda _, actions, use=use: use(actions[0]) @ actions[0])
            written, run = (nanoseconds(TracedPlay(game, as_written=flag), size) for flag in (True, False))
            print(f"{name:<12}{size:>7}{written:>15,.0f}{run:>11,.0f}{payoff_cost(game):>20,.0f}", flush=True)
