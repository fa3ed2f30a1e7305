"""A round with two workers, less its computation, against a bare gRPC exchange of as many bytes."""

import time
from contextlib import closing

from bare_grpc import exchange_seconds
from pools import ENDLESS, TimedFlock, make_spec
from verdicts import report

from nashflock_games.loading.load import load_game
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.spec import RunSpec

CASES = {
    "Algorithm 1, a scalar from each": {"preset": "paper", "directions": "per-worker"},
    "the default mixtures": {"policy": "atoms"},
}


def computation_seconds(spec: RunSpec, blocks: int, rounds: int = 500) -> float:
    """One worker's part: half of the blocks, and the whole update."""
    with closing(Replica(load_game(spec.game.name)[0], spec.plan)) as replica:
        scalars = replica.probe(0, blocks)
        replica.apply(scalars)
        began = time.perf_counter()
        for _ in range(rounds):
            replica.probe(0, -(-blocks // 2))
            replica.apply(scalars)
        return (time.perf_counter() - began) / rounds


def main() -> None:
    with TimedFlock() as flock:
        flock.start("a", "b")
        for name, settings in CASES.items():
            spec = make_spec("blotto", **ENDLESS, **settings)
            blocks, width = spec.plan.shape(0)
            blocks = 2 if spec.plan.per_worker else blocks
            flock.submit(spec)
            flock.settle(2)
            whole = flock.round_seconds(5, interval=0.1)
            flock.client.stop(flock.run)
            computing = computation_seconds(spec, blocks)
            pair, trio = (exchange_seconds(clients, 2 * blocks * width) for clients in (1, 2))
            print(
                f"Blotto, {name}: {blocks * width:,} scalars; a round takes {whole * 1e3:.2f} ms, of which "
                f"{computing * 1e3:.2f} ms compute. Bare gRPC: {pair * 1e3:.2f} ms with 1 client, "
                f"{trio * 1e3:.2f} ms with 2."
            )
            for processes, bare in (("a server and 1 client", pair), ("a server and 2 clients", trio)):
                ratio = (whole - computing) / bare
                report(f"  overhead against {processes}", f"{ratio:.1f}x", ratio <= 3, "at most 3x")


if __name__ == "__main__":
    main()
