"""A player's gap where plays differ by chance.

The model's errors on fresh plays are added to the worth of many deviations, and the range moves by as much as that
changes the best of them.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from nashflock_solver.evaluation.cells import Cells
from nashflock_solver.evaluation.result import Deviation, PlayerEvaluation
from nashflock_solver.methods.surrogate.comparison import Comparison, PlayerCheck
from nashflock_solver.methods.surrogate.pool import Pool
from nashflock_solver.methods.surrogate.probes import nearest, paired_rows
from nashflock_solver.methods.surrogate.residuals import Errors, averaged_errors, mean_error, roughness

# Cells of observations, deviations in each, and plays of the model in all.
_CELLS, _DEVIATIONS, _MODEL_PLAYS = 24, 96, 2**19
_STATES, _PAIRED_MODEL_PLAYS = 2**15, 2**13
# An event that came up in none of n plays may be worth this many times the stake, over n.
_RARE = 3
# A model that errs at all may also err sharply, in a sliver where no play fell.
_INEXACT = 4
# The best of many rough actions stands this many standard deviations above the rest.
_ROUGH = 3
# Fewer pairs may all have missed the plays in which a deviation loses.
_PAIRS_TO_BOUND = 16


class SampledGap:
    def __init__(self, seen: Comparison, player: int, pool: Pool, rng: np.random.Generator) -> None:
        self._seen, self._player, self._rng = seen, player, rng
        self._pool, self._pool_error = pool.rows[:_STATES], pool.error
        self._own, self._sees = seen.columns.action(player), seen.columns.observation(player)
        self._cells = Cells(self._pool[:, self._sees], _CELLS)
        rows = seen.rows(player)
        self._inputs, self._inside = seen.fresh.inputs[rows], seen.inside[rows]
        self._residuals = seen.residuals[rows, player]

    def check(self, modelled: PlayerEvaluation) -> PlayerCheck:
        seen, player, weights, stake = self._seen, self._player, self._cells.weights, modelled.stake or 0
        residuals, plays = self._residuals[self._inside], len(self._inputs)
        actions, losses, noise = self._losses(modelled.deviation)
        low, likely, high = self._errors(actions, losses, stake)
        usual, surely = mean_error(seen.residuals[seen.following, player]), low - losses - noise
        at_least = np.maximum(surely, np.where(losses, -np.inf, low))
        gap = max(modelled.gap + weights @ (likely - losses).max(1) - usual.likely, 0)
        least = modelled.low + weights @ at_least.max(1) - usual.high
        most = modelled.high + weights @ (high - (losses - noise).clip(0)).max(1) - usual.low
        # The strategy was tuned to the model's errors, so those that cannot be seen still cost something.
        gap = max(gap, modelled.gap + (most - modelled.high) / 4)
        most += _ROUGH * roughness(seen.scaled(player, self._inputs[self._inside, self._own]), residuals)
        most += _RARE * stake / plays * (1 if seen.exact else _INEXACT)
        # A few great residuals may stand for a rare situation in which the model has made up a gain.
        least -= _RARE * np.sort(abs(residuals))[-1 - plays // 50 :].sum() / plays
        gains = np.array([response.gain for response in modelled.responses])
        spread = np.sqrt(np.mean(gains**2)) + np.sqrt(2 * modelled.gap * seen.solution.model.spreads[player])
        blur = self._pool_error(stake, float(spread))
        least, most = least - blur, most + blur

        # A concave payoff that still rises where the evidence ends may go on so, though no more steeply.
        beyond = 0.0
        for weight, tried, floor, ceiling in zip(weights, actions, at_least, high - losses, strict=True):
            room = seen.room(player, tried[0], tried[floor.argmax()], tried[ceiling < floor.max()])
            beyond += room * weight * max(modelled.gap + floor.max() - usual.likely, 0)
        most += max(beyond, seen.held_back(player))
        shown, error, obtained = self._measured(modelled.deviation)
        if seen.spaces[player].continuous_dimensions > 1 and not seen.exact:
            # Between the plays, a model may make up a gain along a ridge. It counts as far as the pairs bear it out.
            least *= np.clip(obtained / (modelled.deviation.gain or np.inf), 0, 1)
        if len(weights) == 1:
            least, gap = max(least, obtained), max(gap, obtained)

        found = {"gap": float(gap), "low": max(0.0, float(min(least, gap))), "high": float(max(most, gap))}
        # The other responses' gains are the model's, and so are true only if it is exact.
        shown_all = {
            "deviation": shown,
            "deviation_error": error,
            "responses": modelled.responses if seen.exact else (shown,),
        }
        sure = surely.max() > usual.high
        reply = actions.reshape(surely.size, -1)[surely.argmax()] if sure else self._inputs[0, self._own]
        return PlayerCheck(modelled.model_copy(update=found | shown_all), reply)

    def _following(self, dealt: np.ndarray) -> np.ndarray:
        """The inputs of plays in which everyone follows the solution."""
        columns, strategy = self._seen.columns, self._seen.solution.strategy
        profile = [strategy.sample(p, dealt[:, columns.observation(p)], self._rng) for p in range(columns.players)]
        return np.hstack([dealt, *profile], dtype="f4")

    def _losses(self, deviation: Deviation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Deviations in each cell, what each loses in the model against the best of them, and the noise in that.

        A cell's first deviations are the strategy's own actions.
        """
        columns, cells, rng, own = self._seen.columns, self._cells, self._rng, self._own
        count = _DEVIATIONS * (4 if len(cells) == 1 else 1)
        depth = max(_MODEL_PLAYS // (len(cells) * count * max(columns.players // 2, 1)), 16)
        drawn = np.concatenate([m[((np.arange(depth) + 0.5) * len(m) / depth).astype(int)] for m in cells.members])
        following = self._following(self._pool[drawn]).reshape(len(cells), depth, -1)
        underrated_first = self._inputs[np.argsort(-self._residuals, kind="stable"), own]
        actions = underrated_first[rng.integers(len(underrated_first), size=(len(cells), count))]
        actions[:, : count // 4] = following[:, rng.integers(depth, size=count // 4), own]
        actions[:, count // 4 : count // 2] = np.resize(underrated_first, (count // 4, actions.shape[2]))
        actions[:, -1] = deviation.action
        inputs = following[:, None].repeat(count, axis=1)
        inputs[..., own] = actions[:, :, None]
        worth = self._seen.predict(inputs.reshape(-1, columns.inputs))[:, self._player].reshape(inputs.shape[:3])
        lost = worth[np.arange(len(cells)), worth.mean(2).argmax(1)][:, None] - worth
        return actions, lost.mean(2), 2 * lost.std(2) / depth**0.5

    def _errors(self, actions: np.ndarray, losses: np.ndarray, stake: float) -> Errors:
        """Of the model, at each cell's deviations. Plays within the window say nothing of those beyond it."""
        seen, player, observed = self._seen, self._player, self._pool[:, self._sees]
        sight = 1 / np.maximum(3.5 * observed.std(0), 1e-30)
        centres = np.array([observed[members].mean(0) for members in self._cells.members])
        flat = actions.reshape(-1, actions.shape[2])
        places = np.hstack([(centres * sight).repeat(actions.shape[1], axis=0), seen.scaled(player, flat)])
        played = np.hstack([self._inputs[:, self._sees] * sight, seen.scaled(player, self._inputs[:, self._own])])
        within = (flat.clip(*seen.window(player)) == flat).all(1)
        # With too few plays to average, the whole stake may be at issue.
        errors = np.tile([[-np.inf], [0], [stake]], len(flat))
        for near, here in ((self._inside, within), (~self._inside, ~within)):
            if near.sum() > 2 and here.any():
                lost = losses.ravel()[here]
                errors[:, here] = averaged_errors(played[near], self._residuals[near], places[here], lost)
        return Errors(*errors.reshape(3, *losses.shape))

    def _measured(self, deviation: Deviation) -> tuple[Deviation, float | None, float]:
        """With its gain in pairs of real plays, that gain's error and its lower bound. Without pairs, none is shown."""
        seen, player = self._seen, self._player
        rows = np.flatnonzero(seen.fresh.explorers == player)
        seconds = paired_rows(seen.fresh.inputs[rows], self._own, deviation.action)
        if len(seconds) < 2:
            observation, action = (self._inputs[0, part].tolist() for part in (self._sees, self._own))
            return Deviation(observation=observation, action=action, gain=0), None, 0.0
        paid, residuals = seen.fresh.payoffs[rows, player], seen.residuals[rows, player]
        gains, errors, blur = paid[seconds] - paid[seconds - 1], residuals[seconds] - residuals[seconds - 1], 0.0
        # The model's gain is a control variate, if that lessens the noise.
        if errors.std() < gains.std():
            expected, blur = self._modelled_gain(deviation)
            gains = expected + errors
        # Few pairs say little of their own spread, and may have missed a rare difference altogether.
        student = stdtrit(len(gains) - 1, 0.995) / ndtri(0.995)
        unseen = self._residuals[self._inside].std() / len(gains) if self._inside.any() else 0
        error = float(np.linalg.norm([student * gains.std(ddof=1) / len(gains) ** 0.5, unseen, blur]))
        obtained = float(mean_error(gains).low - 3 * blur) if len(gains) >= _PAIRS_TO_BOUND else 0.0
        return deviation.model_copy(update={"gain": max(0.0, float(gains.mean()))}), error, obtained

    def _modelled_gain(self, deviation: Deviation) -> tuple[float, float]:
        """On states like those of the pairs, with its standard error."""
        dealt = self._pool
        if deviation.observation:
            dealt = dealt[nearest(dealt[:, self._sees], deviation.observation)]
        inputs = self._following(dealt[np.arange(max(_PAIRED_MODEL_PLAYS, len(dealt))) % len(dealt)])
        before = self._seen.predict(inputs)[:, self._player]
        inputs[:, self._own] = deviation.action
        gains = self._seen.predict(inputs)[:, self._player] - before
        return float(gains.mean()), float(gains.std() / len(dealt if dealt.shape[1] else gains) ** 0.5)
