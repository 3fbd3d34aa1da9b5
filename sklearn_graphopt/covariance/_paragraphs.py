"""The parameters and attributes that the graphical lassos share, for their docstrings."""

from sklearn_graphopt._docs import filled_from

documented = filled_from(
    {
        "alpha": """
alpha : float or array-like of shape (n_features, n_features), default=0.01
    The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
    gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
""",
        "mode": """
mode : {"cd", "lars"}, default="cd"
    How each column's lasso is solved: by coordinate descent, helped by conjugate gradients and
    exact solves on its support, or by least angle regression. Both reach the same optimum,
    and "cd" is faster.
""",
        "covariance": """
covariance : {"precomputed", "nonparanormal", "spearman", "kendall"}, default=None
    If "precomputed", `fit` takes a covariance matrix, which may be singular or indefinite. The
    others estimate a correlation from ranks, for data that are Gaussian after an increasing map of
    each column: that of the normal scores, or the one that Spearman's rho or Kendall's tau implies.
    The model is then one of the normal scores.
""",
        "sample_covariance": """
covariance : {"nonparanormal", "spearman", "kendall"}, default=None
    Estimate a correlation from ranks, as in :class:`GraphicalLasso`. Each fit ranks only the rows
    that it is given.
""",
        "sparse_output": """
sparse_output : bool, default=False
    Store `precision_` and `covariance_` as `csr_array`. From samples and a single `alpha`, no
    matrix of all pairs is formed: memory grows with X and the squared sizes of the components.
""",
        "n_jobs": """
n_jobs : int, default=None
    The number of connected components to solve at once, on threads unless joblib is configured
    otherwise.
""",
        "many_iterations": """
max_iter : int, default=2000
    The most iterations, those of the finishing step included. If they run out, a
    `ConvergenceWarning` gives the gap that was reached, and the result is still valid.
""",
        "n_finishing": """
n_finishing_iter_ : int
    The iterations that the finishing step took: 0 if the method converged by itself.
""",
        "finishing": """
Its speed depends on the condition number of the solution. If after 300 iterations its rate shows
that it would not reach `tol` in 2,000 (or `max_iter`, if more), or if rounding stops it, the sweeps
of :class:`GraphicalLassoBCD` finish from there. `n_finishing_iter_` says whether they did.
""",
        "regression_tol": """
tol : float, default=1e-6
    The duality gap for each regression to reach, as a share of its variable's variance.
""",
        "regression_max_iter": """
max_iter : int, default=100
    The most rounds, each of which admits more variables to a regression and solves it exactly.
""",
        "regression_n_jobs": """
n_jobs : int, default=None
    The number of batches of regressions to solve at once, on threads unless joblib is configured
    otherwise.
""",
        "regression_attributes": """
dual_gap_ : float
    The largest duality gap of the regressions.
n_iter_ : int
    The rounds that the slowest regression took.
n_features_in_ : int
    The number of variables.
feature_names_in_ : ndarray of shape (n_features_in_,)
    The names of the variables, if X had string column names.
""",
        "tol": """
tol : float, default=1e-4
    The duality gap to reach: a bound on how far the objective is above its minimum.
""",
        "enet_tol": """
enet_tol : float, default=1e-4
    The loosest tolerance for a column's lasso with `mode="cd"`. The solver tightens it as the
    sweeps settle, so it does not limit the accuracy of the result.
""",
        "max_iter": """
max_iter : int, default=100
    The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
    and the precision is still positive definite.
""",
        "verbose": """
verbose : bool or int, default=False
    Print the objective and the gap at each iteration, which takes extra time.
""",
        "eps": """
eps : float, default=machine epsilon
    Accepted for compatibility with scikit-learn. It has no effect: no diagonal is perturbed.
""",
        "assume_centered": """
assume_centered : bool, default=False
    If True, the mean is taken to be zero.
""",
        "penalize_diagonal": """
penalize_diagonal : bool, default=False
    Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the diagonal
    of a matrix `alpha` is not used.
""",
        "warm_start": """
warm_start : bool, default=False
    Start from the last fit, if it had as many variables. The optimum is the same.
""",
        "attributes": """
location_ : ndarray of shape (n_features,)
    The mean.
quantiles_ : ndarray of shape (n_samples, n_features) or None
    With a covariance from ranks, the sorted columns of X, which map data to normal scores.
covariance_ : ndarray of shape (n_features, n_features)
    The inverse of `precision_`.
precision_ : ndarray of shape (n_features, n_features)
    Exactly symmetric and positive definite, with exact zeros where there is no edge.
partial_correlation_ : ndarray of shape (n_features, n_features)
    The correlation of each pair given all other variables, computed from `precision_` on access.
adjacency_ : csr_array of shape (n_features, n_features)
    The graph: symmetric, with an empty diagonal, weighted by absolute partial correlation.
dual_gap_ : float
    The objective of `precision_` is at most this far above the minimum.
n_iter_ : int
    The iterations that the slowest block of variables took.
costs_ : list of (float, float)
    After each iteration, the lowest objective evaluated so far and its duality gap.
n_features_in_ : int
    The number of variables.
feature_names_in_ : ndarray of shape (n_features_in_,)
    The names of the variables, if X had string column names.
""",
    }
)
