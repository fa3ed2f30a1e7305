"""Small games with several moves. Only those that JAX traces import it."""

import os
import signal
import time
import zlib
from pathlib import Path

import numpy as np

import nashflock as nf

UNIT = nf.Box(0, 1)
MOVES = {"lead": UNIT, "follow": UNIT}
NAMES = {
    "player_names": ["leader", "follower"],
    "action_names": "output",
    "observation_names": {"lead": ["cost"], "follow": ["cost", "led"]},
}


def duopoly(costs, act):
    """Stackelberg's, for NumPy and JAX alike."""
    led = act(0, "lead", [costs[0]])[0]
    followed = act(1, "follow", [costs[1], led])[0]
    price = 1 - led - followed
    return [(price - costs[0]) * led, (price - costs[1]) * followed], {"price": price}


def best(player, move, seen):
    """The equilibrium of `stackelberg`."""
    return 0.575 - seen if move == "lead" else np.maximum(1 - seen.sum(1, keepdims=True), 0) / 2


def stackelberg():
    return nf.BlackBoxSequentialGame(2, MOVES, lambda rng, act: duopoly(rng.uniform(0, 0.3, 2), act), **NAMES)


def traced_stackelberg():
    import jax

    return nf.SequentialGame(2, MOVES, lambda key, act: duopoly(0.3 * jax.random.uniform(key, (2,)), act), **NAMES)


def logged(folder: str, wait: float = 0.0, fault: str = "", one_in: int = 200):
    """`stackelberg`, which writes down each episode. A `fault` is raise, crash or hang, each once, or always."""

    def play(rng, act):
        costs = rng.uniform(0, 0.3, 2)
        outcome, mark = duopoly(costs, act), zlib.crc32(costs.tobytes())
        if fault and not mark % one_in and (fault == "always" or not Path(folder, f"{mark}.failed").exists()):
            Path(folder, f"{mark}.failed").touch()
            if fault in ("raise", "always"):
                raise RuntimeError("the licence server is busy")
            os.kill(os.getpid(), signal.SIGKILL) if fault == "crash" else time.sleep(3600)
        if wait:
            time.sleep(wait)
        with Path(folder, "episodes").open("a") as log:
            log.write(f"{os.getpid()}\n")
        return outcome

    return nf.BlackBoxSequentialGame(2, MOVES, play, **NAMES)


def episodes(folder):
    """The process of each episode that `logged` has played."""
    file = Path(folder, "episodes")
    return [int(line) for line in file.read_text().split()] if file.exists() else []


def counted(game_of, play):
    """A game from `play`, and a list that grows by one with each episode."""
    calls = []

    def counting(rng, act):
        calls.append(None)
        return play(rng, act)

    return game_of(counting), calls


def outcome(solution):
    evaluation = solution.evaluation
    return solution.digest, evaluation.nashconv, evaluation.low, evaluation.high, solution.payoffs_used
