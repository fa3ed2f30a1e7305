"""What a worker's children do with the requests that they get. This is the only part of a worker that uses JAX."""

import gc
import time
from typing import TYPE_CHECKING

import jax
import numpy as np

from nashflock_games.errors import GameError, InputError, NashflockError
from nashflock_games.loading.load import load_game, load_object
from nashflock_games.playing.precision import adopt_precision
from nashflock_proto.compute_pb2 import Assess, Open, Reply, Request, Step, Stepped
from nashflock_proto.limits import MAX_STATE_BYTES
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.runtime import configure_jax, numerical_fingerprint
from nashflock_worker.allowed import own_name_for
from nashflock_worker.errors import Refused
from nashflock_worker.framing import printable

if TYPE_CHECKING:
    from nashflock_solver.core.review import MilestoneEvaluator

GRADIENT_SECONDS = 1.0


class Training:
    def __init__(self, replica: Replica) -> None:
        self._replica = replica
        self._first_state = replica.snapshot()
        self._stage_ends = replica.plan.stage_ends
        self._warm_until = 0
        self._gradients_sent = 0.0

    def step(self, step: Step) -> Stepped:
        replica, result = self._replica, Stepped()
        if step.HasField("restore"):
            replica.restore(step.restore or self._first_state)
            self._warm_up()
        for scalars in step.apply:
            replica.apply(np.frombuffer(scalars, "<f4"))
        if step.keep_state:
            result.state = _storable(replica.snapshot())
        if step.keep_strategy:
            result.strategy = _storable(replica.strategy().to_bytes())
            result.idle = replica.at_idle_milestone
        if step.blocks and replica.next_round_is_empty:
            result.stage_ended = True
        elif step.blocks:
            self._probe(step, result)
        # After the plays, which a slow game should begin as early as it can.
        if step.digest:
            result.digest = replica.digest()
        if step.apply and (step.keep_state or time.monotonic() - self._gradients_sent > GRADIENT_SECONDS):
            result.gradient_norms.extend(replica.gradient_norms())
            self._gradients_sent = time.monotonic()
        result.payoffs = replica.payoffs_used
        return result

    def _warm_up(self) -> None:
        self._replica.warm_up()
        self._warm_until = next((end for end in self._stage_ends if end > self._replica.round), 0)
        # Tracing leaves many objects that live on, and every full collection would stall a round to visit them.
        gc.freeze()

    def _probe(self, step: Step, result: Stepped) -> None:
        # Compiling must not count toward the worker's pace.
        if self._replica.round >= self._warm_until:
            self._warm_up()
        began = time.monotonic()
        try:
            result.scalars = self._replica.probe(step.first_block, step.blocks).astype("<f4", copy=False).tobytes()
        except GameError as error:
            result.failure = printable(str(error))
        result.seconds = time.monotonic() - began


class RequestHandler:
    def __init__(self, role: str) -> None:
        configure_jax()
        # Every result of a round is waited for at once, so a second thread to launch it would only add a delay.
        jax.config.update("jax_cpu_enable_async_dispatch", role != "train")
        self._role = role
        self._training: Training
        self._reviewer: MilestoneEvaluator

    def answer(self, request: Request) -> Reply:
        if request.HasField("step"):
            return Reply(stepped=self._training.step(request.step))
        return self._assess(request.assess) if request.HasField("assess") else self._open(request.open)

    def _open(self, request: Open) -> Reply:
        spec = RunSpec.model_validate_json(request.spec)
        adopt_precision(spec.game)
        try:
            game, _ = load_game(own_name_for(spec.game, request.allowed), spec.game.options)
            optimizer = spec.optimizer and load_object(own_name_for(spec.optimizer, request.allowed))
        except (NashflockError, Refused) as error:
            return Reply(refusal=printable(str(error)))
        if self._role == "train":
            self._training = Training(Replica(game, spec.plan, optimizer))
            return Reply(fingerprint=numerical_fingerprint(spec.plan.libraries))
        from nashflock_solver.core.review import MilestoneEvaluator

        self._reviewer = MilestoneEvaluator(game, spec)
        return Reply()

    def _assess(self, request: Assess) -> Reply:
        assess = self._reviewer.final if request.final else self._reviewer.review
        review = assess(Strategy.from_bytes(request.strategy), request.round, request.payoffs)
        return Reply(review=review.model_dump_json())


def _storable(data: bytes) -> bytes:
    if len(data) > MAX_STATE_BYTES:
        raise InputError(
            f"The run's state takes {len(data) >> 20} MiB, and a cluster's limit is {MAX_STATE_BYTES >> 20} MiB. "
            "Lower hidden, atoms or snapshots."
        )
    return data
