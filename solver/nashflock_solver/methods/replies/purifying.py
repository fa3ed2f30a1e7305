"""Rids a logit strategy of its blur, and leaves how often it plays each action as it was.

A colder reply to noisy payoffs would pile up on a few actions, which rivals could exploit. So the logits are doubled
while an offset for each action holds its overall probability. That is entropic optimal transport between observations
and actions, by Sinkhorn's iteration. It does harm if rivals can tell what a player sees, so both forms are tried.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nashflock_solver.methods.replies.learner import Sample
from nashflock_solver.methods.replies.shares import with_shares
from nashflock_solver.simulation.least_squares import coefficients, product, whitening
from nashflock_solver.strategies.logit import softmax

_DOUBLINGS = 5
# The sharper form is kept unless it loses so many times as much.
_CLEARLY_WORSE = 1.25
_STATES_PER_FUNCTION, _RIDGE = 20, 1e-3


def purified(logits: np.ndarray, features: np.ndarray) -> np.ndarray:
    shares = softmax(product(features, logits)).mean(0)
    for _ in range(_DOUBLINGS):
        logits = with_shares(2 * logits, features, shares)
    return logits


class Trial(NamedTuple):
    """A learner's averaged logits and a sharper form, each with the normal equations of its payoffs against itself."""

    forms: np.ndarray
    moments: np.ndarray
    grams: np.ndarray

    @classmethod
    def of(cls, averaged: np.ndarray, mean: np.ndarray, features: np.ndarray) -> "Trial":
        """Without observations the sharper is the plain `mean` of the logits, which drops the replies' excursions."""
        forms = np.array([averaged, purified(averaged, features) if len(mean) > 1 else mean])
        return cls(forms, np.zeros_like(forms), np.zeros((2, len(mean), len(mean))))

    def with_sample(self, sample: Sample, form: int) -> "Trial":
        which = np.eye(2)[form, :, None, None]
        return Trial(self.forms, self.moments + which * sample.moments, self.grams + which * sample.gram)

    def regrets(self, features: np.ndarray, states: int) -> list[float]:
        """Noise adds about as much to both."""
        found, coarse = [], slice(max(states // _STATES_PER_FUNCTION, 2))
        for logits, moments, gram in zip(*self, strict=True):
            white = whitening(gram[coarse, coarse], _RIDGE)
            values = product(features[:, coarse], coefficients(moments[coarse], white))
            found.append(float((values.max(1) - (softmax(product(features, logits)) * values).sum(1)).mean()))
        return found


def better_form(trials: Sequence[Trial], features: Sequence[np.ndarray], states: Sequence[int]) -> list[np.ndarray]:
    """Each learner's logits, from trials on so many `states`."""
    blurred, sharp = np.sum(list(map(Trial.regrets, trials, features, states)), axis=0)
    return [trial.forms[int(sharp <= _CLEARLY_WORSE * blurred)] for trial in trials]
