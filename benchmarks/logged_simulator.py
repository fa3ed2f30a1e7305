"""A first-price auction that is slow or flaky on request, and writes down every call that it gets."""

import json
import os
import signal
import sys
import time
import zlib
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
    time.sleep(wait)
    with Path(folder, "calls").open("a") as log:
        log.write(f"{os.getpid()} {start} {time.time()}\n")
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


if __name__ == "__main__":
    for line in sys.stdin:
        play = json.loads(line)
        paid = _play(np.array(play["state"]), np.hstack(play["actions"]), *json.loads(sys.argv[1]))
        print(json.dumps({"payoffs": paid.tolist()}), flush=True)
