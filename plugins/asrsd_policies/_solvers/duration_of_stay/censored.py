"""Regression on stays, many of which have not ended yet.

Leaving those out would teach that stays are short, since the short ones end first. This is a Tobit model,
fitted by expectation-maximisation: an unfinished stay counts as what it should come to, given its age.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from asrsd_policies._solvers.arrays import Bools, Floats

_ROUNDS = 6
_SPREAD_PRIOR_ROWS = 20


@dataclass(frozen=True)
class Model:
    """An outcome is `features @ weights`, plus normal noise of this `spread`."""

    weights: Floats
    spread: float


def fit(
    features: Floats, outcomes: Floats, unfinished: Bools, *, prior: Model, firmness: float, start: Model
) -> Model:
    """Improve on `start`. An `unfinished` outcome is only a floor.

    Each weight is drawn to the prior's as if by `firmness` rows.
    """
    normal = features.T @ features + firmness * np.eye(len(prior.weights))
    expected, spread = features @ start.weights, start.spread
    for _ in range(_ROUNDS):
        z = (outcomes[unfinished] - expected[unfinished]) / spread
        hazard = np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))
        completed = outcomes.copy()
        completed[unfinished] = expected[unfinished] + spread * hazard
        unseen_variance = spread**2 * (1 + z * hazard - hazard**2).clip(0).sum()

        target = features.T @ completed + firmness * prior.weights
        weights: Floats = np.linalg.solve(normal, target).astype(float)
        expected = features @ weights
        squares = ((completed - expected) ** 2).sum() + unseen_variance + _SPREAD_PRIOR_ROWS * prior.spread**2
        spread = float(np.sqrt(squares / (len(outcomes) + _SPREAD_PRIOR_ROWS)))
    return Model(weights, spread)
