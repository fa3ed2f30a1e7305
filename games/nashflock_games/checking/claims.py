"""Tests of what a game declares about itself. Each raises InputError if the declaration is false."""

from typing import Any

import numpy as np

from nashflock_games.blame import brief
from nashflock_games.errors import InputError
from nashflock_games.game import Game
from nashflock_games.playing.probes import interior_actions
from nashflock_games.playing.simulator import Simulator

# By Hoeffding's inequality, differences that are as likely positive as negative exceed this once in 100,000 tries.
_SIGNIFICANT = 5.0
_FEWEST_RANDOM_PLAYS = 64
_MOST_FEATURES = 8
_REMOVE_SYMMETRY = "Remove symmetric=True, or make the players interchangeable."
_SPLIT_ROLE = "Give them different roles, or make them face the same problem."
DRAW_WITH_JAX = "Draw with jax.random in `sample_state`, or declare the game with nashflock.BlackBoxGame."


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether paired samples (n, features) differ in the mean of any feature, beyond chance and rounding."""
    gaps = np.where(np.isclose(first, second, rtol=1e-4, atol=1e-6 * np.abs(first).max(initial=0)), 0, first - second)
    return bool(np.any(np.abs(gaps.sum(0)) > _SIGNIFICANT * np.sqrt((gaps**2).sum(0))))


def _centred(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first, second = first[:, :_MOST_FEATURES].astype(float), second[:, :_MOST_FEATURES].astype(float)
    centre = (first.mean(0) + second.mean(0)) / 2
    return first - centre, second - centre


def _moments(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The values, their squares, and their products with each weight."""
    return np.hstack([values, values**2, *(values * weight[:, None] for weight in weights.T)])


def _some_players(players: int) -> list[int]:
    return sorted({0, min(1, players - 1), players - 1})


def is_random(simulator: Simulator) -> bool:
    return simulator.game.sample_state is not None or bool(simulator.random_functions)


def check_symmetry(simulator: Simulator, rng: np.random.Generator, plays: int, *, noisy: bool = False) -> bool:
    """Whoever leaves a role's common action for another must fare alike. False if there are too few plays to tell.

    A `noisy` game is known to pay differently each time.
    """
    game = simulator.game
    roles = [[p for p, first in enumerate(game.representatives) if first == learner] for learner in game.learners]
    shared = [role for role in roles if len(role) > 1 or game.symmetric]
    # Every role is tested, whether or not an earlier one could be.
    tested = [_check_role(simulator, role, rng, plays // len(shared), noisy) for role in shared]
    return all(tested)


def _check_role(simulator: Simulator, role: list[int], rng: np.random.Generator, plays: int, noisy: bool) -> bool:
    game, lead, sizes = simulator.game, role[0], [simulator.observation_sizes[player] for player in role]

    def refusal(finding: str) -> InputError:
        if game.symmetric or not game.roles:
            return InputError(f"The game is not symmetric: {finding} {_REMOVE_SYMMETRY}")
        return InputError(f"The players of role {game.roles[lead]!r} are not alike: {finding} {_SPLIT_ROLE}")

    if len(set(sizes)) > 1:
        raise refusal(f"the players' observations have sizes {sizes}.")
    if plays < (_FEWEST_RANDOM_PLAYS if noisy or is_random(simulator) else 1):
        return False
    states = simulator.deal(rng, plays)
    own = interior_actions(game.actions[lead], rng, plays)
    by_role = {learner: interior_actions(game.actions[learner], rng, plays) for learner in game.learners}
    common = by_role[lead]

    def deviate(player: int) -> np.ndarray:
        actions = [own if p == player else by_role[first] for p, first in enumerate(game.representatives)]
        return simulator.payoffs(states, actions)[:, [player]]

    first, choices = deviate(lead), np.hstack(_centred(own, common))
    for index, player in enumerate(role[1:], 1):
        seen = _centred(simulator.observe(states, lead), simulator.observe(states, player))
        if _differ(*(_moments(view, view[:, :1]) for view in seen)):
            raise refusal(f"players {lead} and {player} have differently distributed observations.")
        if simulator.is_black_box and index not in _some_players(len(role)):
            continue
        other = deviate(player)
        paid = _centred(first, other)
        unequal = ~np.isclose(*paid, rtol=1e-4, atol=1e-5 * np.abs(first).max())[:, 0]
        # Rounding may flip a rare play that lies on a jump of the payoff.
        if not (noisy or is_random(simulator)) and unequal.mean() > 0.01:
            if not np.array_equal([first, other], [deviate(lead), deviate(player)]):
                return False  # The game has noise of its own, too rare to have shown before.
            row = int(np.argmax(unequal))
            raise refusal(
                f"playing {brief(own[row])} against {brief(common[row])} pays player {lead} "
                f"{first[row, 0]:.6g} but player {player} {other[row, 0]:.6g}."
            )
        # Only expected payoffs need agree, so their squares are left out.
        weighted = (u * np.hstack([np.ones((plays, 1)), choices, view]) for u, view in zip(paid, seen, strict=True))
        if _differ(*weighted):
            raise refusal(
                f"over {plays} plays, the same actions on the same observations pay "
                f"players {lead} and {player} differently. Each must see the game from its own seat."
            )
    return True


def check_conditional_sampler(simulator: Simulator, rng: np.random.Generator, n: int) -> str:
    """Redealing given a player's observation must keep it, and leave the others' distributed as they were."""
    players = simulator.game.players
    states = simulator.deal(rng, n)
    seen = [simulator.observe(states, player) for player in range(players)]
    for player in _some_players(players):
        redealt = simulator.deal_given(rng, player, seen[player])
        again = [simulator.observe(redealt, other) for other in range(players)]
        kept = np.isclose(again[player], seen[player], rtol=1e-3, atol=1e-4 * np.abs(seen[player]).max(initial=0)).all(
            1
        )
        if not kept.all():
            row = int(np.argmin(kept))
            raise InputError(
                f"`sample_state_given` disagrees with `observe`: asked for a state in which player {player} sees "
                f"{brief(seen[player][row])}, it gave {brief(simulator.state_at(redealt, row))}, in which that player "
                f"sees {brief(again[player][row])}. Correct it, or leave it out: it is optional."
            )
        weights = _centred(seen[player], seen[player])[0]
        for other in set(range(players)) - {player}:
            if _differ(*(_moments(view, weights) for view in _centred(seen[other], again[other]))):
                raise InputError(
                    f"`sample_state_given` disagrees with `sample_state`: given what player {player} sees, it draws "
                    f"player {other}'s observation from another distribution. "
                    "Correct it, or leave it out: it is optional."
                )
    return "`sample_state_given` agrees with `observe` and `sample_state`."


def check_tracing_repeats(game: Game) -> None:
    """A number drawn outside JAX is frozen into the compiled game, and each worker would freeze another."""
    import jax

    from nashflock_games.playing.traced import TracedPlay

    play = TracedPlay(game)

    def trace() -> list[Any]:
        def everything(words: jax.Array, actions: list[jax.Array]) -> Any:
            state = play.sample_state(jax.random.wrap_key_data(words, impl="threefry2x32"))
            return play.payoffs(state, actions), play.observe(state, 0)

        actions = [np.zeros(space.size, np.float32) for space in game.actions]
        traced = jax.make_jaxpr(everything)(np.zeros(2, np.uint32), actions)
        literals = [getattr(value, "val", None) for step in traced.eqns for value in step.invars]
        numbers = [x for x in (*literals, *traced.consts) if x is not None]
        return [
            np.asarray(x).tobytes()
            for x in numbers
            if not jax.dtypes.issubdtype(jax.typeof(x).dtype, jax.dtypes.prng_key)
        ]

    if trace() != trace():
        raise InputError(
            "The game is not repeatable: it takes numbers from outside JAX that change, such as np.random's or the "
            f"time. {DRAW_WITH_JAX}"
        )
