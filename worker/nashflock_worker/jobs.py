"""What a worker's children do with the requests that they get. This is the only part of a worker that uses JAX."""

import gc
import json
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import jax
import numpy as np

from nashflock_games.errors import GameError, InputError, NashflockError
from nashflock_games.game import AnyGame
from nashflock_games.loading.load import load_game, load_object
from nashflock_games.playing.precision import adopt_precision
from nashflock_games.running.failures import Tally
from nashflock_games.running.ledger import Abandoned, Ledger
from nashflock_games.running.runner import Runner
from nashflock_proto.compute_pb2 import Notice, Open, Perform, Planned, Reply, Request, Step, Stepped
from nashflock_proto.limits import MAX_STATE_BYTES
from nashflock_solver.core.errands import Errand
from nashflock_solver.core.method import Stage
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import EvaluationRecord
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.givens import played_game, replica_of
from nashflock_solver.runtime import configure_jax, numerical_fingerprint
from nashflock_worker.allowed import own_name_for
from nashflock_worker.errors import Refused
from nashflock_worker.framing import printable
from nashflock_worker.parent_line import ParentLine

if TYPE_CHECKING:
    from nashflock_solver.core.review import MilestoneEvaluator

GRADIENT_SECONDS = 1.0
TALLY_SECONDS = 0.25


class Training:
    def __init__(self, replica: Replica, sharing: Callable[[Errand, bool], AbstractContextManager[None]]) -> None:
        self._sharing = sharing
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

    def help(self) -> None:
        """Takes a share of the plays of a round that is probed in lockstep."""
        self._replica.probe(0, 1)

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
        shared = plan.scales.black_box and plan.in_lockstep(round)
        try:
            with self._sharing(Errand(kind="round", round=round), False) if shared else nullcontext():
                result.scalars = self._replica.probe(step.first_block, step.blocks).astype("<f4", copy=False).tobytes()
            if not plan.scales.black_box:
                result.plays = step.blocks * plan.stage_at(round + 1).payoffs_per_block
        except Abandoned:
            pass  # The round has been committed without it.
        except GameError as error:
            result.failure = printable(str(error))
        result.seconds = time.monotonic() - began


class RequestHandler:
    def __init__(self, role: str, line: ParentLine) -> None:
        configure_jax()
        # Every result is waited for at once, so a second thread to launch it would only add a delay.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
        self._role, self._line = role, line
        self._runner: Runner | None = None
        self._reviewer: MilestoneEvaluator | None = None
        self._training: Training
        self._spec: RunSpec
        self._game: AnyGame
        self._worker = ""
        threading.Thread(target=self._keep_counting, daemon=True).start()

    def answer(self, request: Request) -> Reply:
        try:
            if request.HasField("step"):
                return Reply(stepped=self._training.step(request.step))
            return self._perform(request.perform) if request.HasField("perform") else self._open(request.open)
        finally:
            # The run may end on this reply, and must know of every failure by then.
            if self._runner and (self._runner.has_failures or not request.HasField("step")):
                self._count()

    def _keep_counting(self) -> None:
        with suppress(ConnectionError):
            while True:
                time.sleep(TALLY_SECONDS)
                self._count()

    def _count(self) -> None:
        if self._runner and (tally := self._runner.take_tally()) != Tally():
            tally = replace(tally, first_failure=printable(tally.first_failure))
            self._line.send(Reply(notice=Notice(tally=json.dumps(asdict(tally)))))

    def _warn(self, warning: str) -> None:
        self._line.send(Reply(notice=Notice(warning=printable(warning))))

    def _open(self, request: Open) -> Reply:
        self._spec = spec = RunSpec.model_validate_json(request.spec)
        self._worker = request.worker
        adopt_precision(spec.game)
        try:
            game, _ = load_game(own_name_for(spec.game, request.allowed), spec.game.options)
            optimizer = spec.optimizer and load_object(own_name_for(spec.optimizer, request.allowed))
        except (NashflockError, Refused) as error:
            return Reply(refusal=printable(str(error)))
        if self._runner:
            self._runner.close()
        self._runner = Runner(spec.settings.tolerance, spec.pace, warn=self._warn)
        self._game = self._runner.attach(played_game(game, spec.fixed))
        if spec.identity and (cause := spec.identity.contradiction(game, self._game)):
            remedy = "Restore it, or resume the run with --game, which begins it again."
            return Reply(refusal=printable(f"Its game has changed since the run began: {cause}. {remedy}"))
        if not spec.plan.stages:
            return Reply(fingerprint=numerical_fingerprint(Stage.libraries))
        if self._role != "train":
            return Reply()
        self._training = Training(replica_of(spec, self._game, optimizer), self._sharing)
        return Reply(fingerprint=numerical_fingerprint(spec.plan.libraries))

    def _sharing(self, errand: Errand, helps: bool) -> AbstractContextManager[None]:
        if self._runner is None or not self._spec.shares_tasks:
            return nullcontext()
        return self._runner.recording(Ledger(self._worker, helps), self._line.exchange_for(errand.ledger))

    def _perform(self, request: Perform) -> Reply:
        errand, spec = Errand.model_validate_json(request.errand), self._spec
        with self._sharing(errand, request.helps):
            if errand.kind == "round":
                self._training.help()
                return Reply()
            if errand.kind == "plan":
                from nashflock_solver.preparation import prepare

                warnings: list[str] = []
                plan = prepare(self._game, spec, warnings.append)
                return Reply(planned=Planned(plan=plan.model_dump_json(), warnings=map(printable, warnings)))
            return Reply(review=self._review(errand, Strategy.from_bytes(request.strategy)).model_dump_json())

    def _review(self, errand: Errand, strategy: Strategy) -> EvaluationRecord:
        from nashflock_solver.core.review import MilestoneEvaluator
        from nashflock_solver.reevaluation import evaluate_afresh

        if errand.kind == "evaluate":
            found = evaluate_afresh(self._game, strategy, self._spec.settings)
            return EvaluationRecord(
                round=0, iteration=0, stage=strategy.stage.name, training_payoffs=0, evaluation=found
            )
        self._reviewer = self._reviewer or MilestoneEvaluator(self._game, self._spec)
        return self._reviewer.carry_out(errand, strategy)


def _storable(data: bytes) -> bytes:
    if len(data) > MAX_STATE_BYTES:
        raise InputError(
            f"The run's state takes {len(data) >> 20} MiB, and a cluster's limit is {MAX_STATE_BYTES >> 20} MiB. "
            "Lower hidden, atoms or snapshots."
        )
    return data
