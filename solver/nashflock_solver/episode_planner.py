"""Turns a game with several moves and its settings into a plan."""

from contextlib import closing

from nashflock_games.errors import InputError
from nashflock_games.playing.factory import episodes_for
from nashflock_games.sequential import SeveralMoves
from nashflock_solver.calibration.episodes import survey
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.plan import NEGLIGIBLE, RunPlan
from nashflock_solver.core.registry import methods
from nashflock_solver.core.schedule import tuned_settings
from nashflock_solver.core.settings import Settings
from nashflock_solver.evaluation.episodes.evaluator import LEAST_EPISODES, default_episodes, require_search
from nashflock_solver.evaluation.quality import CLOSE
from nashflock_solver.learning.passes import SEGMENTS
from nashflock_solver.methods.network.planning import plan_network, refuse_for_network
from nashflock_solver.methods.trembling.courses import MOST_PASSES
from nashflock_solver.methods.trembling.stage import TremblingStage

_NARROWING_DIVISOR = 25
_LEAST = 2 * LEAST_EPISODES
_SURVEY_DIVISOR, _SURVEY_OF_A_BLACK_BOX, _SURVEY = 200, 256, 1024
# A run takes so many times the episodes of an evaluation, when nothing else is said.
_EVALUATIONS = 5
# The episodes of one step, where `iterations` sets the steps.
_STEP_OF_A_BLACK_BOX, _STEP = 256, 4096
_NETWORK_REVIEWS, _NETWORK_ITERATIONS = 4, 1000


def plan_episodes(
    game: SeveralMoves, settings: Settings, custom_optimizer: bool, spent: int, affordable: int | None, started: bool
) -> RunPlan:
    """Plays a few episodes at random, to meet the agents. They count against the budget, as the `spent` do."""
    require_search(settings.evaluator)
    is_network, cap = _is_network(settings, custom_optimizer), settings.max_payoffs
    if cap is not None and cap - spent < _LEAST:
        raise InputError(f"max_payoffs={cap} is too few to find and check a solution: allow {spent + _LEAST} episodes.")
    if affordable is not None and not (settings.per_worker or settings.iterations):
        cap = min(spent + max(affordable, _LEAST), cap or 10**18)
    with closing(episodes_for(game)) as simulator:
        most = _SURVEY_OF_A_BLACK_BOX if simulator.is_black_box else _SURVEY
        wanted = most if cap is None else min(most, max(cap // _SURVEY_DIVISOR * (1 + is_network), 8))
        scales, decisions = survey(simulator, settings.seed, wanted, (cap or 10**6) // _NARROWING_DIVISOR)
        spent += simulator.payoffs_used
    if not scales.agents:
        raise InputError(f"Nobody who is to learn made a move in {wanted} episodes. Does `play` call `act`?")
    usual = default_episodes(scales.black_box, decisions)
    if is_network:
        refuse_for_network(settings, custom_optimizer, started)
        return _with_network(settings, scales, cap and cap - spent, usual, spent)
    final = settings.evaluation_payoffs and min(settings.evaluation_payoffs, (cap or 10**18) // 3)
    episodes = cap - spent - (final or 0) if cap else _EVALUATIONS * usual * (1 if scales.black_box else 2)
    if steps := settings.iterations:
        wanted = max(steps * (_STEP_OF_A_BLACK_BOX if scales.black_box else _STEP), 8 * _LEAST)
        episodes = min(wanted, episodes) if cap else wanted
        if episodes < 16 * steps:
            raise InputError(f"max_payoffs={cap} is too few for {steps} iterations. Raise it, or drop iterations.")
    passes = 1 if steps else MOST_PASSES
    share = CLOSE if scales.black_box and not settings.max_payoffs else NEGLIGIBLE
    stage = TremblingStage(
        iterations=steps or passes * (SEGMENTS + 1),
        episodes=episodes,
        passes=passes,
        steps=steps,
        settled_share=0 if settings.target else share,
    )
    milestones = tuple(stage.milestones(passes))
    return RunPlan(
        seed=settings.seed,
        scales=scales,
        stages=(stage,),
        milestones=milestones,
        calibration_payoffs=spent,
        final_payoffs=final,
    )


def _is_network(settings: Settings, custom_optimizer: bool) -> bool:
    """A setting that only the network has chooses it."""
    network, policy = methods()["network"].setting_names, settings.policy
    tuned = [name for name in tuned_settings(settings, custom_optimizer) if name != "iterations"]
    if policy not in (None, "auto", "trembling", "network"):
        raise InputError(f"policy={policy} is for games with one move. Use policy=auto, trembling or network.")
    if strays := [name for name in tuned if name not in network]:
        raise InputError(f"{strays[0]} tunes no method for games with several moves. Drop it.")
    if tuned and policy in ("auto", "trembling"):
        raise InputError(f"{tuned[0]} belongs to policy=network, but policy={policy} was set. Drop one of the two.")
    return policy == "network" or bool(tuned)


def _with_network(settings: Settings, scales: GameScales, left: int | None, usual: int, spent: int) -> RunPlan:
    if left is not None and settings.per_worker:
        raise InputError(
            "max_payoffs cannot be kept with directions=per-worker, where every worker adds plays. "
            "Give directions a number, or limit the run with iterations."
        )
    chosen = settings.iterations or settings.preset == "paper"
    training = left * 2 // 3 if left else None if chosen else _EVALUATIONS * usual
    stage = plan_network(settings, scales, None)
    if training and not (chosen or settings.directions or settings.batch):
        # Small steps do more with few episodes than a few large ones.
        pairs = training // (_NETWORK_ITERATIONS * 2 * len(scales.agents))
        directions = stage.blocks * stage.block_directions // len(scales.agents)
        if pairs < directions * stage.batch:
            directions = max(min(directions, 2 ** (pairs.bit_length() * 2 // 3)), settings.blocks or 1)
            settings = settings.model_copy(update={"directions": directions, "batch": max(pairs // directions, 1)})
    stage = plan_network(settings, scales, training)
    milestones = (0, *stage.milestones(settings.evaluations or _NETWORK_REVIEWS))
    evaluation = left // 3 if left else min(max(stage.most_plays // 2, 20 * _LEAST), usual)
    final = min(settings.evaluation_payoffs or evaluation // 2, evaluation // 2 if left else 10**18)
    return RunPlan(
        seed=settings.seed,
        scales=scales,
        stages=(stage,),
        per_worker=settings.per_worker,
        milestones=milestones,
        calibration_payoffs=spent,
        # One more review than there are milestones: a time limit ends between two of them.
        review_payoffs=max(evaluation // 2 // (len(milestones) + 1), 1),
        final_payoffs=final,
    )
