"""What one process tells Prometheus. Every method is cheap, and a scrape may read from another thread."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from nashflock_coordinator.metrics_server import MetricsServer
from nashflock_games.running.failures import Tally
from nashflock_solver.core.advisory import advisory
from nashflock_solver.core.forecast import Phase
from nashflock_solver.core.stopping import EvaluationRecord

MAX_PLAYER_LABELS = 32
MAX_LABEL_LENGTH = 100
# A round takes from a tenth of a millisecond (a built-in game) to minutes (a simulator).
ROUND_BUCKETS = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)
PHASES = ("playing", "waiting", "committing")


@dataclass
class RunProgress:
    name: str
    game: str
    iterations: int
    active: bool = True
    # Iteration and payoffs. A joiner has none until it has a replica: a 0 would read as a burst of work.
    progress: tuple[int, int] | None = None
    gradient_norms: Sequence[float] = ()
    review: EvaluationRecord | None = None
    phase: str | None = None
    seconds_left: float | None = None
    epoch: int = 0


class Metrics(Collector):
    """The metrics of one process. Only its latest run has series, which keeps the label values bounded."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self._run: RunProgress | None = None
        self._server: MetricsServer | None = None

        def gauge(name: str, meaning: str) -> Gauge:
            return Gauge(f"nashflock_{name}", meaning, registry=registry)

        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"nashflock_{name}", meaning, registry=registry)

        self._coordinator = gauge("coordinator", "1 while this process coordinates, else 0.")
        self._epoch = gauge("epoch", "The fencing epoch under which this process last coordinated.")
        self._workers = gauge("live_workers", "Workers that the coordinator can give tasks to; 0 on the others.")
        self._elections = counter("elections", "Elections that this process won.")
        self._reassigned = counter("reassigned_tasks", "Tasks given to a second worker.")
        self._resyncs = counter("resyncs", "Times that this replica differed from the others and was reloaded.")
        self._plays = counter("plays", "Plays that this process has made.")
        self._failed = counter("failed_plays", "Calls to the game that raised, crashed or timed out in this process.")
        self._retried = counter("retried_plays", "Calls to the game that this process tried again.")
        self._left_out = counter("left_out_plays", "Plays that failed for good in this process, and were left out.")
        # Plain numbers, added to by the event loop alone: a Counter for every message would slow the rounds.
        self._sent = self._received = 0
        phases = Histogram(
            "nashflock_round_phase_seconds",
            "Time of a round spent playing the game, waiting for other workers, and committing.",
            ["phase"],
            buckets=ROUND_BUCKETS,
            registry=registry,
        )
        self._phases = {phase: phases.labels(phase) for phase in PHASES}
        ProcessCollector(registry=registry)
        registry.register(self)

    def serve(self, port: int = 0, host: str = "127.0.0.1") -> int:
        """Serves /metrics until `close`, and returns the port. Port 0 takes a free one."""
        self._server = MetricsServer(host, port, registry=self.registry)
        return self._server.port

    def close(self) -> None:
        if self._server is not None:
            self._server.close()
            self._server = None

    @advisory
    def run_started(self, name: str, game: str, iterations: int) -> None:
        self._run = RunProgress(_label(name), _label(game), iterations)

    def planned(self, iterations: int) -> None:
        if run := self._run:
            run.iterations = iterations

    def run_ended(self) -> None:
        """The run's last figures stay until the next run starts, so that a scrape still finds them."""
        if run := self._run:
            run.active = False

    def progressed(self, iteration: int, payoffs: int) -> None:
        """Where this replica stands: both figures are the run's totals."""
        if run := self._run:
            run.progress = iteration, payoffs

    def stands(self, phase: str | None, seconds_left: float | None) -> None:
        if run := self._run:
            run.phase, run.seconds_left = phase, seconds_left

    @advisory
    def played(self, tally: Tally) -> None:
        counts = (tally.plays, tally.failed, tally.retried, tally.left_out)
        for counter, count in zip((self._plays, self._failed, self._retried, self._left_out), counts, strict=True):
            if count:
                counter.inc(count)

    def gradient_norms(self, norms: Sequence[float]) -> None:
        if run := self._run:
            run.gradient_norms = norms

    @advisory
    def reviewed(self, review: EvaluationRecord) -> None:
        """Keeps the newest review. A new coordinator passes the newest in Redis, so that the curve goes on."""
        run = self._run
        if run and (run.review is None or (review.final, review.round) >= (run.review.final, run.review.round)):
            run.review = review

    @advisory
    def timed(self, phase: str, seconds: float) -> None:
        """The time that one round spent in one of PHASES."""
        self._phases[phase].observe(seconds)

    @advisory
    def elected(self, epoch: int) -> None:
        # A term may go on from calibration to the rounds.
        if self._run is None or self._run.epoch != epoch:
            self._elections.inc()
        if self._run:
            self._run.epoch = epoch
        self._coordinator.set(1)
        self._epoch.set(epoch)

    def deposed(self) -> None:
        self._coordinator.set(0)
        self._workers.set(0)

    def solving_alone(self) -> None:
        """A run without a cluster is its own coordinator and its only worker."""
        self._coordinator.set(1)
        self._workers.set(1)

    @advisory
    def live_workers(self, count: int) -> None:
        self._workers.set(count)

    @advisory
    def reassigned(self, tasks: int = 1) -> None:
        self._reassigned.inc(tasks)

    def resynced(self) -> None:
        self._resyncs.inc()

    def sent(self, size: int) -> None:
        self._sent += size

    def received(self, size: int) -> None:
        self._received += size

    def collect(self) -> Iterator[Metric]:
        yield CounterMetricFamily("nashflock_sent_bytes", "Bytes of gRPC messages sent.", self._sent)
        yield CounterMetricFamily("nashflock_received_bytes", "Bytes of gRPC messages received.", self._received)
        if run := self._run:
            yield from _run_families(run)


def _label(text: str) -> str:
    return text[:MAX_LABEL_LENGTH].encode(errors="replace").decode()


def _run_families(run: RunProgress) -> Iterator[Metric]:
    def gauge(name: str, meaning: str, value: float) -> Metric:
        family = GaugeMetricFamily(f"nashflock_{name}", meaning, labels=["run"])
        family.add_metric([run.name], value)
        return family

    def by_player(name: str, meaning: str, values: Sequence[float]) -> Metric:
        family = GaugeMetricFamily(f"nashflock_{name}", meaning, labels=["run", "player"])
        for player, value in enumerate(values[:MAX_PLAYER_LABELS]):
            family.add_metric([run.name, str(player)], value)
        return family

    info = GaugeMetricFamily("nashflock_run_info", "Always 1: names the run's game.", labels=["run", "game"])
    info.add_metric([run.name, run.game], 1)
    yield info
    yield gauge("run_active", "1 while this process works on the run, else 0.", run.active)
    yield gauge("planned_iterations", "Iterations that the run takes unless it ends early.", run.iterations)
    if run.active and run.phase in get_args(Phase):
        phases = GaugeMetricFamily("nashflock_phase", "1 for the phase that the run is in.", labels=["run", "phase"])
        for phase in get_args(Phase):
            phases.add_metric([run.name, phase], phase == run.phase)
        yield phases
    if run.active and run.seconds_left is not None:
        yield gauge("seconds_left", "An estimate of the time until the run ends, at the latest.", run.seconds_left)
    if run.progress is not None:
        iteration, played = run.progress
        yield gauge("iteration", "The iteration that this replica has reached.", iteration)
        payoffs = CounterMetricFamily("nashflock_payoffs", "Plays that the run's training has used.", labels=["run"])
        payoffs.add_metric([run.name], played)
        yield payoffs
    yield by_player("pseudogradient_norm", "Norm of each player's latest pseudogradient.", run.gradient_norms)
    if review := run.review:
        evaluation = review.evaluation
        yield gauge("review_iteration", "The iteration at which NashConv was last measured.", review.iteration)
        yield gauge("nashconv", "NashConv: the sum of the players' gaps.", evaluation.nashconv)
        yield gauge("nashconv_low", "The low end of NashConv's range.", evaluation.low)
        yield gauge("nashconv_high", "The high end of NashConv's range.", evaluation.high)
        yield by_player("player_gap", "What each player would gain by a best response.", evaluation.gaps)
        yield by_player("player_payoff", "Each player's expected payoff.", evaluation.payoffs)
