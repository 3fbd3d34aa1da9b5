"""Score a grid of penalties on one fold."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Names
from sklearn_graphopt.covariance._blocks import Solver, Start
from sklearn_graphopt.covariance._moments._input import estimate_moments
from sklearn_graphopt.covariance._moments._ranks import normal_scores
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._selection._path import held_out_covariance, walk_path
from sklearn_graphopt.covariance._selection._score_table import Outcome


class Memo(NamedTuple):
    """What a fold can reuse on the next grid, which will lie near its best fit."""

    S: Floats
    held_out: Floats
    start: Start | None


@dataclass(frozen=True)
class FoldScorer:
    solver: Solver
    tol: float
    covariance: str | None
    assume_centered: bool
    penalize_diagonal: bool
    names: Names
    keep_memo: bool

    def __call__(
        self, X: Floats, train: Indices, test: Indices, alphas: Floats, memo: Memo | None
    ) -> tuple[list[Outcome], Memo | None]:
        if memo is None or 0 in alphas:
            known, unseen = X[train], X[test]
            location, S = estimate_moments(known, self.covariance, self.assume_centered)
            if self.covariance is not None:  # the test rows are ranked among the training rows
                unseen = normal_scores(unseen, np.sort(known, axis=0))
            centred = self.assume_centered or self.covariance is not None
            memo = Memo(S, held_out_covariance(unseen, location, centred), None)
        fits = walk_path(
            memo.S,
            alphas.tolist(),
            self.solver,
            self.tol,
            memo.start,
            penalize_diagonal=self.penalize_diagonal,
            names=self.names,
        )
        outcomes, best = [], -np.inf
        for alpha, fit in zip(alphas, fits, strict=True):
            if isinstance(fit, UnsolvableError):
                outcome = Outcome(-np.inf, False, str(fit))
            elif alpha == 0:  # scikit-learn scores this row about the training mean
                held_out = held_out_covariance(unseen, location, assume_centered=True)
                outcome = Outcome(fit.log_likelihood(held_out), True)
            else:
                outcome = Outcome(fit.log_likelihood(memo.held_out), fit.gap <= self.tol)
                if outcome.score > best:
                    best, memo = outcome.score, memo._replace(start=(fit.covariance, fit.precision))
            outcomes.append(outcome)
            report("penalty", len(alphas), alpha=alpha, score=outcome.score)
        return outcomes, memo if self.keep_memo else None
