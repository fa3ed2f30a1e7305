"""Games that are slow or flaky on request, and write down every call that they get."""

import json
import os
import signal
import sys
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import nashflock as nf


class Call(NamedTuple):
    pid: int
    start: float
    end: float


def calls(folder: Path) -> list[Call]:
    lines = (folder / "calls").read_text().splitlines() if (folder / "calls").exists() else []
    return [Call(int(pid), float(start), float(end)) for pid, start, end in map(str.split, lines)]


def mean_under_way(made: list[Call]) -> float:
    """The number of calls that are going on, averaged over the time in which any is."""
    busy = until = 0.0
    for call in sorted(made, key=lambda call: call.start):
        busy, until = busy + max(call.end - max(call.start, until), 0), max(until, call.end)
    return sum(call.end - call.start for call in made) / busy


def _wait(folder: str, seconds: float, start: float) -> None:
    time.sleep(seconds)
    with Path(folder, "calls").open("a") as log:
        log.write(f"{os.getpid()} {start} {time.time()}\n")


def _play(values: np.ndarray, bids: np.ndarray, folder: str, wait: float, fault: str, one_in: int) -> np.ndarray:
    start, mark = time.time(), zlib.crc32(values.tobytes() + bids.tobytes())
    if fault == "region" and abs(bids[0] - 0.8) < 0.05 and bids[1] < 0.5:
        raise RuntimeError("the market does not clear")
    # A play fails only the first time, in whichever process that is.
    if (
        fault in ("raise", "crash", "hang")
        and not mark % one_in
        and not (seen := Path(folder, f"{mark}.failed")).exists()
    ):
        seen.touch()
        if fault == "raise":
            raise RuntimeError("the licence server is busy")
        os.kill(os.getpid(), signal.SIGKILL) if fault == "crash" else time.sleep(3600)
    _wait(folder, wait, start)
    return (np.sign(bids - bids[::-1]) + 1) / 2 * (values - bids)


def auction(
    folder: str, wait: float = 0.0, fault: str = "", one_in: int = 1000, kind: str = "python", symmetric: bool = False
) -> nf.BlackBoxGame:
    """`fault` is raise, crash, hang or region. `kind` is python, batched or program."""
    options = folder, wait, fault, one_in
    spaces = [nf.Box(0, 1)] * 2
    if kind == "batched":
        return nf.BlackBoxGame(
            spaces,
            lambda values, bids: [_play(*play, *options) for play in zip(values, np.hstack(bids), strict=True)],
            lambda rng, n: rng.random((n, 2)),
            lambda values, player: values[:, [player]],
            batched=True,
            symmetric=symmetric,
        )
    return nf.BlackBoxGame(
        spaces,
        nf.Program([sys.executable, __file__, json.dumps(options)])
        if kind == "program"
        else lambda values, bids: _play(values, np.hstack(bids), *options),
        lambda rng: rng.random(2),
        lambda values, player: values[player],
        symmetric=symmetric,
    )


def market(folder: str, wait: float = 0.0, kind: str = "smooth", firms: int = 2, goods: int = 2) -> nf.BlackBoxGame:
    """Unlike firms choose outputs. `kind` is smooth, kinked (by a fine) or finite (with a noisy demand)."""

    def payoffs(shock: float | None, actions: list[np.ndarray]) -> np.ndarray:
        _wait(folder, wait, time.time())
        outputs = np.array(actions)
        margins = np.exp(-outputs.sum(0)) + (shock or 0) - np.linspace(0.1, 0.2, firms)[:, None]
        fine = (kind == "kinked") * max(outputs.sum() - 0.5, 0)
        return (margins * outputs).sum(1) - 0.05 * outputs.sum(1) ** 2 - fine

    if kind == "finite":
        return nf.BlackBoxGame([nf.Discrete([0.2, 0.5, 0.8])] * firms, payoffs, lambda rng: rng.normal(0, 0.1))
    return nf.BlackBoxGame([nf.Box(0, 1, shape=(1 if kind == "kinked" else goods,))] * firms, payoffs)


if __name__ == "__main__":
    for line in sys.stdin:
        play = json.loads(line)
        paid = _play(np.array(play["state"]), np.hstack(play["actions"]), *json.loads(sys.argv[1]))
        print(json.dumps({"payoffs": paid.tolist()}), flush=True)


def leading(folder: str, wait: float = 0.0) -> nf.BlackBoxSequentialGame:
    """Stackelberg's duopoly."""

    def play(rng: np.random.Generator, act: Callable[..., np.ndarray]) -> np.ndarray:
        start, costs = time.time(), rng.uniform(0, 0.3, 2)
        lead = act(0, "lead", [costs[0]])[0]
        follow = act(1, "follow", [costs[1], lead])[0]
        _wait(folder, wait, start)
        return (1 - lead - follow - costs) * [lead, follow]

    return nf.BlackBoxSequentialGame(2, dict.fromkeys(("lead", "follow"), nf.Box(0, 1)), play)
