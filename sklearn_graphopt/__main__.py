"""A demonstration: learn which measurements of scikit-learn's breast-cancer data are linked."""

import time

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

from sklearn_graphopt import GraphicalLasso


def _main() -> None:
    data = load_breast_cancer()
    began = time.perf_counter()
    model = GraphicalLasso(alpha=0.7).fit(scale(data.data))
    seconds = time.perf_counter() - began
    first, second = np.nonzero(np.triu(model.precision_, 1))
    strength = model.partial_correlation_[first, second]
    names = data.feature_names
    print("Partial correlations among the standardised breast-cancer measurements, at alpha 0.7:\n")
    for edge in np.argsort(-np.abs(strength)):
        print(f"{names[first[edge]]:>24} -- {names[second[edge]]:<24} {strength[edge]:+.3f}")
    print(
        f"\n{len(strength)} edges among {len(names)} variables in {1000 * seconds:.0f} ms, "
        f"with a duality gap of {model.dual_gap_:.1e}."
    )


if __name__ == "__main__":
    _main()
