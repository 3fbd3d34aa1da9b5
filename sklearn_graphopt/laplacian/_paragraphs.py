"""The parameters and attributes that the Laplacian learners share, for their docstrings."""

from sklearn_graphopt._docs import filled_from

documented = filled_from(
    {
        "problem": """
With S the covariance of the data and pdet the product of the nonzero eigenvalues, it minimises
over Laplacians L on the allowed edges::

    -log pdet L + tr(S L) + alpha * (sum of all |L_ij|)
""",
        "alpha": """
alpha : float, default=0.0
    The l1 penalty, in the units of the covariance. It evens out the weights, so **a larger alpha
    gives more edges, not fewer**. For a sparser graph, use `LaplacianNewton(penalty="mcp")`.
""",
        "connectivity": """
connectivity : matrix of shape (n_features, n_features) or networkx graph, default=None
    The edges that are allowed: the positive entries off the diagonal, dense or sparse. Their sizes
    do not matter. None allows all. It need not be connected.
""",
        "covariance": """
covariance : "precomputed", default=None
    If "precomputed", `fit` takes a covariance matrix, which may be singular.
""",
        "tol": """
tol : float, default=1e-4
    The duality gap to reach: a bound on how far the objective is above its minimum.
""",
        "max_iter": """
The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
and the result still satisfies every constraint.
""",
        "anderson": """
accelerate : bool, default=True
    Extrapolate from the last twelve iterates (Anderson acceleration).
""",
        "newton_after": """
newton_after : int or None, default=1000
    If this many iterations have not reached `tol`, Newton's method finishes the fit. That happens
    when the weights span many decades, as they do for columns in different units. None is never.
""",
        "assume_centered": """
assume_centered : bool, default=False
    If True, the mean of each column is taken to be zero.
""",
        "verbose": """
verbose : bool or int, default=False
    Print the gap at each iteration.
""",
        "laplacian_attributes": """
laplacian_ : ndarray of shape (n_features, n_features)
    L: symmetric, with zero row sums, and exact zeros where there is no edge.
location_ : ndarray of shape (n_features,)
    The mean.
precision_ : ndarray of shape (n_features, n_features)
    The same array as `laplacian_`.
covariance_ : ndarray of shape (n_features, n_features)
    Its pseudo-inverse.
partial_correlation_ : ndarray of shape (n_features, n_features)
    The correlation of each pair given all other variables.
""",
        "n_newton_iter": """
n_newton_iter_ : int
    How many of the iterations were Newton's.
""",
        "graph_attributes": """
adjacency_ : csr_array of shape (n_features, n_features)
    The edge weights: symmetric and positive, with an empty diagonal.
dual_gap_ : float
    The objective is at most this far above its minimum.
n_iter_ : int
    The iterations that the slowest component took.
n_features_in_ : int
    The number of nodes.
feature_names_in_ : ndarray of shape (n_features_in_,)
    Their names, if X had string column names.
""",
        "zhao": """
Zhao, Wang, Kumar and Palomar, "Optimization algorithms for graph Laplacian estimation via ADMM
and MM".
""",
    }
)
