"""The data of the Gaussian benchmarks, real or generated, and an independent duality gap."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def chain(n: int, p: int, correlation: float = 0.6, seed: int = 0) -> Floats:
    X = np.random.default_rng(seed).normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + (1 - correlation**2) ** 0.5 * X[:, j]
    return X


def sector_model(n: int, p: int, n_sectors: int, noise: float) -> Floats:
    """One common factor, and one for each sector."""
    rng = np.random.default_rng(0)
    sectors = rng.normal(size=(n, n_sectors))[:, rng.integers(n_sectors, size=p)]
    common = rng.normal(size=(n, 1)) * rng.uniform(0.5, 1.5, p)
    return common + sectors * rng.uniform(0.3, 1.2, p) + noise * rng.normal(size=(n, p))


def stock_returns(data: Path | None) -> Floats:
    if data is None:
        return sector_model(1257, 452, 10, 1.7)
    return np.diff(np.log(np.load(data / "sp500.npz")["prices"].astype(float)), axis=0)


def colon(data: Path | None) -> Floats:
    if data is None:
        return sector_model(62, 2000, 40, 0.9)
    return np.log(np.load(data / "colon_alon.npz")["X"].astype(float))


def estrogen_correlation(data: Path | None) -> Floats:
    if data is None:
        return correlation(sector_model(158, 692, 20, 1.2))
    return np.load(data / "er_692.npz")["S"]


def correlation(X: Floats) -> Floats:
    S = np.corrcoef(X.T)
    return (S + S.T) / 2


def label(name: str, data: Path | None) -> str:
    return name if data is not None else f"generated like {name}"


def objective(S: Floats, alpha: float, P: Floats) -> float:
    """That of the symmetric part of P, with a free diagonal. Infinite unless it is definite."""
    P = (P + P.T) / 2
    penalty = alpha * (np.abs(P).sum() - np.abs(P.diagonal()).sum())
    return float(np.sum(S * P) + penalty - _log_det(P))


def _log_det(matrix: Floats) -> float:
    try:
        return 2 * np.log(np.linalg.cholesky(matrix).diagonal()).sum()
    except np.linalg.LinAlgError:
        return -np.inf


def duality_gap(S: Floats, alpha: float, P: Floats, penalize_diagonal: bool = False) -> float:
    """The lesser gap from the two points of the dual box in the manual, by NumPy alone."""
    A = np.full_like(S, alpha)
    if not penalize_diagonal:
        np.fill_diagonal(A, 0)
    P = (P + P.T) / 2
    if (log_det_P := _log_det(P)) == -np.inf:
        return np.inf
    clipped = np.clip(np.linalg.inv(P) - S, -A, A)
    on_faces = np.where(P != 0, A * np.sign(P), clipped)
    log_det_W = max(_log_det(S + clipped), _log_det(S + on_faces))
    return float(np.sum(S * P + A * np.abs(P)) - log_det_P - log_det_W - len(S))
