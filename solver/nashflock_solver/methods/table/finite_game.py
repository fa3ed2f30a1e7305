"""A finite Bayesian game in dense tables, and the linear algebra of its logit equilibria."""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

# An action with less weight than this changes nobody's payoff enough to enter Newton's system.
_NEGLIGIBLE = 1e-7

# One array (types, actions) for each learner.
ByLearner = list[np.ndarray]


def _contract(table: np.ndarray, weights: list[np.ndarray], keep: tuple[int, ...]) -> np.ndarray:
    """Averages over the actions of every player but those in `keep`."""
    for player in reversed(range(table.ndim)):
        if player not in keep:
            before = table.shape[:player]
            if player == table.ndim - 1:
                table = (table.reshape(-1, table.shape[-1]) @ weights[player]).reshape(before)
            else:
                flat = weights[player] @ table.reshape(int(np.prod(before)), table.shape[player], -1)
                table = flat.reshape(*before, *table.shape[player + 1 :])
    return table


class _Support:
    """A learner's actions that have weight, and the derivative of their weights by their logits."""

    def __init__(self, weights: np.ndarray) -> None:
        self.rows = np.flatnonzero(weights > _NEGLIGIBLE)
        self._weights = weights.ravel()[self.rows, None]
        self._types = self.rows // weights.shape[1]
        self._starts = np.searchsorted(self._types, np.arange(len(weights)))

    def reweigh(self, changes: np.ndarray) -> np.ndarray:
        """Columns of changes in the logits, to changes in the weights. The matrix is symmetric."""
        weighted = self._weights * changes
        weighted -= self._weights * np.add.reduceat(weighted, self._starts)[self._types]
        return weighted


class FiniteGame:
    """With one table for several players, all of them use the first one's strategy."""

    def __init__(self, payoffs: np.ndarray, probabilities: np.ndarray) -> None:
        """`payoffs` has an axis for each player's type, then one for each player's action, and last the learners."""
        self.players = players = probabilities.ndim
        self.learners = range(payoffs.shape[-1])
        self.shapes = [(payoffs.shape[player], payoffs.shape[players + player]) for player in range(players)]
        everyone = set(range(players))
        margins = [probabilities.sum(tuple(everyone - {player}), keepdims=True) for player in self.learners]
        # How likely each of a learner's types is.
        self.masses = [margin.ravel() for margin in margins]
        interleaved = [axis for player in range(players) for axis in (player, players + player)]
        self.tables = []
        for player, margin in enumerate(margins):
            beliefs = (probabilities / np.where(margin > 0, margin, 1)).reshape(*probabilities.shape, *[1] * players)
            table = (payoffs[..., player] * beliefs).transpose(interleaved)
            self.tables.append(table.reshape([types * actions for types, actions in self.shapes]))

    def expectation(self, table: np.ndarray, weights: ByLearner, player: int) -> np.ndarray:
        """The table's mean against the rivals, for each of the player's types and rows."""
        return _contract(table, self._flat(weights), (player,)).reshape(self.shapes[player][0], -1)

    def values(self, weights: ByLearner) -> ByLearner:
        return [self.expectation(table, weights, player) for player, table in enumerate(self.tables)]

    def newton(self, weights: ByLearner, precisions: np.ndarray, sides: ByLearner) -> ByLearner:
        """Solves (I - precision * d values / d logits) x = side, for sides (types * actions, count)."""
        supports = [_Support(own) for own in weights]
        slopes = {(i, j): self._slopes(weights, i, j) for i in self.learners for j in self._rivals(i)}

        def block(i: int, j: int) -> np.ndarray:
            """How i's logits move with j's weights."""
            return precisions[i] * slopes[i, j].take(supports[i].rows, 0).take(supports[j].rows, 1)

        # Nobody's values depend on their own weights, so the learner with most unknowns is eliminated for free.
        largest = max(self.learners, key=lambda i: len(supports[i].rows)) if len(self.learners) > 1 else None
        rest = [i for i in self.learners if i != largest]
        sizes = [len(supports[i].rows) for i in rest]
        coupling = np.block(
            [
                [block(i, j) if (i, j) in slopes else np.zeros((size, size)) for j in rest]
                for i, size in zip(rest, sizes, strict=True)
            ]
        )
        right = np.vstack([sides[i][supports[i].rows] for i in rest])
        if largest is not None:
            into = np.vstack([block(i, largest) for i in rest])
            out = supports[largest].reweigh(np.hstack([block(largest, j) for j in rest]))
            direct = supports[largest].reweigh(sides[largest][supports[largest].rows])
            coupling += into @ out
            right = right + into @ direct
        # The unknowns are the changes in the weights of the rest.
        borders = np.cumsum(sizes)[:-1]
        both = np.split(np.hstack([coupling, right]), borders)
        system = np.vstack([supports[i].reweigh(rows) for i, rows in zip(rest, both, strict=True)])
        factors = lu_factor(np.eye(len(system)) - system[:, : len(system)], check_finite=False)
        solution = lu_solve(factors, system[:, len(system) :], check_finite=False)
        moved = dict(zip(rest, np.split(solution, borders), strict=True))
        if largest is not None:
            moved[largest] = direct + out @ solution
        changes = [np.zeros_like(side) for side in sides]
        for i in self.learners:
            changes[i][supports[i].rows] = moved[i]
        return [
            sides[i] + precisions[i] * sum(slopes[i, j] @ changes[j] for j in self._rivals(i)) for i in self.learners
        ]

    def _flat(self, weights: ByLearner) -> list[np.ndarray]:
        return [weights[player % len(weights)].ravel() for player in range(self.players)]

    def _rivals(self, learner: int) -> list[int]:
        return [other for other in self.learners if other != learner] or [learner]

    def _slopes(self, weights: ByLearner, learner: int, rival: int) -> np.ndarray:
        """The derivative of the learner's values by the rival's weights."""
        table, flat = self.tables[learner], self._flat(weights)
        if rival == learner:
            pairs = (_contract(table, flat, (0, other)) for other in range(1, self.players))
            return sum(pairs, np.zeros((len(table),) * 2, table.dtype))
        pair = _contract(table, flat, (learner, rival))
        return pair if learner < rival else pair.T
