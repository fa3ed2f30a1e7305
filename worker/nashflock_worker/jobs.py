"""What a worker's children do with the requests that they get. This is the only part of a worker that may use JAX."""

import gc
import json
import threading
import time
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from nashflock_games.errors import GameError, InputError, NashflockError
from nashflock_games.loading.load import load_game, load_object
from nashflock_games.playing.precision import adopt_precision, when_jax_is_imported
from nashflock_games.running.entries import Entry
from nashflock_games.running.executor import Executor
from nashflock_games.running.failures import Tally
from nashflock_games.running.play_log import MOST_TASK_BYTES, PlayLog
from nashflock_games.running.plays import Plays
from nashflock_proto import rounds_pb2
from nashflock_proto.compute_pb2 import Drive, Finished, Notice, Open, Reply, Request, Step, Stepped
from nashflock_proto.limits import MAX_MESSAGE_BYTES
from nashflock_proto.rounds_pb2 import Played
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.givens import played_game, start_of
from nashflock_solver.runtime import configure_jax, numerical_fingerprint
from nashflock_worker.allowed import own_name_for
from nashflock_worker.errors import Refused
from nashflock_worker.framing import printable, storable
from nashflock_worker.parent_line import ParentLine

GRADIENT_SECONDS = 1.0
TALLY_SECONDS = 0.25


def as_plays(task: rounds_pb2.Plays) -> Plays:
    return Plays(*(getattr(task, field) for field in Plays._fields))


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
            result.state = storable(replica.snapshot())
        if step.keep_strategy:
            result.strategy = storable(replica.strategy().to_bytes())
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
        plan, round, began = self._replica.plan, self._replica.round, time.monotonic()
        try:
            result.scalars = self._replica.probe(step.first_block, step.blocks).astype("<f4", copy=False).tobytes()
            if not plan.scales.black_box:
                result.plays = step.blocks * plan.stage_at(round + 1).payoffs_per_block
        except GameError as error:
            result.failure = printable(str(error))
        result.seconds = time.monotonic() - began


class RequestHandler:
    def __init__(self, role: str, line: ParentLine) -> None:
        configure_jax()
        # Every result is waited for at once, so a second thread to launch it would only add a delay.
        when_jax_is_imported(lambda jax: jax.config.update("jax_cpu_enable_async_dispatch", False))
        self._role, self._line = role, line
        self._executor: Executor | None = None
        self._optimizer: Any = None
        self._training: Training
        self._spec: RunSpec
        threading.Thread(target=self._keep_counting, daemon=True).start()

    def answer(self, request: Request) -> Reply:
        try:
            match request.WhichOneof("kind"):
                case "step":
                    return Reply(stepped=self._training.step(request.step))
                case "plays":
                    return Reply(played=self._play(request.plays))
                case "drive":
                    return Reply(finished=self._drive(request.drive))
            return self._open(request.open)
        finally:
            # The run may end on this reply, and must know of every failure by then.
            if self._executor and (self._executor.has_failures or not request.HasField("step")):
                self._count()

    def _keep_counting(self) -> None:
        with suppress(ConnectionError):
            while True:
                time.sleep(TALLY_SECONDS)
                self._count()

    def _count(self) -> None:
        if self._executor and (tally := self._executor.take_tally()) != Tally():
            tally = replace(tally, first_failure=printable(tally.first_failure))
            self._line.send(Reply(notice=Notice(tally=json.dumps(asdict(tally)))))

    def _warn(self, warning: str) -> None:
        self._line.send(Reply(notice=Notice(warning=printable(warning))))

    def _open(self, request: Open) -> Reply:
        self._spec = spec = RunSpec.model_validate_json(request.spec)
        if self._executor is None and (refusal := self._load(spec, request)):
            return Reply(refusal=printable(refusal))
        if request.replica:
            assert self._executor
            self._training = Training(Replica(self._executor.game, spec.plan, self._optimizer, start_of(spec)))
        if self._role == "drive":
            return Reply()
        return Reply(fingerprint=numerical_fingerprint(spec.plan))

    def _load(self, spec: RunSpec, request: Open) -> str | None:
        """Why this worker cannot serve the run, if it cannot."""
        adopt_precision(spec.game)
        try:
            game, _ = load_game(own_name_for(spec.game, request.allowed), spec.game.options)
            self._optimizer = spec.optimizer and load_object(own_name_for(spec.optimizer, request.allowed))
        except (NashflockError, Refused) as error:
            return str(error)
        self._executor = Executor(played_game(game, spec.fixed), spec.settings.tolerance, spec.pace, warn=self._warn)
        if spec.identity and (cause := spec.identity.contradiction(game, self._executor.game)):
            remedy = "Restore it, or resume the run with --game, which begins it again."
            return f"Its game has changed since the run began: {cause}. {remedy}"
        return None

    def _play(self, task: rounds_pb2.Plays) -> Played:
        assert self._executor
        began = time.monotonic()
        try:
            entry = Entry.of(self._executor.carry_out(as_plays(task)), range(0)).to_bytes()
            if len(entry) > MAX_MESSAGE_BYTES - MOST_TASK_BYTES:
                raise InputError("The game has too many statistics for a cluster's messages. Return fewer.")
        except (GameError, InputError) as error:
            return Played(task=task.task, failure=printable(str(error)), bad_input=isinstance(error, InputError))
        return Played(task=task.task, entry=entry, seconds=time.monotonic() - began)

    def _drive(self, stored: Drive) -> Finished:
        from nashflock_solver.driver import drive
        from nashflock_worker.cluster_run import ClusterRun

        assert self._executor
        run = ClusterRun(self._spec, stored, self._line)
        ledgers = {name: list(ledger.entries) for name, ledger in stored.ledgers.items()}
        shared = (ledgers.values(), run.keep, run.play) if self._spec.shares_plays else ()
        round, ending, final = drive(run, PlayLog(self._executor, *shared), ledgers)
        return Finished(round=round, ending=ending, review=final.model_dump_json())
