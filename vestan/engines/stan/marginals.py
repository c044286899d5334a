"""Normal scores of log rates and logit shares, in SciPy, for placing nodes.

Each function returns the score and its slope, which are infinite or missing far in the tails.
"""

import numpy as np
from scipy import special

Scores = tuple[np.ndarray, np.ndarray]


def lognormal_scores(log_rate: np.ndarray, mu: np.ndarray, sigma2: np.ndarray) -> Scores:
    score = (log_rate - mu) / np.sqrt(sigma2)
    return score, np.broadcast_to(1 / np.sqrt(sigma2), score.shape)


def gamma_scores(log_rate: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> Scores:
    with np.errstate(all="ignore"):
        log_x = log_rate - np.log(scale)
        x = np.exp(log_x)
        log_density = shape * log_x - x - special.gammaln(shape)
        below = np.where(log_x < -40, np.exp(log_density) / shape, special.gammainc(shape, x))
        score = np.where(
            below < 0.999, special.ndtri(below), -special.ndtri(special.gammaincc(shape, x))
        )
        return score, _slope(log_density, score)


def beta_scores(logit: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> Scores:
    with np.errstate(all="ignore"):
        log_density = alpha * special.log_expit(logit) + beta * special.log_expit(-logit)
        log_density -= special.betaln(alpha, beta)
        # Work from the nearer tail, where the probability is small and so exact.
        sign = np.where(logit < np.log((alpha + 1) / (beta + 1)), 1, -1)
        near, far = np.where(sign > 0, alpha, beta), np.where(sign > 0, beta, alpha)
        tail = special.betainc(near, far, special.expit(sign * logit))
        score = sign * special.ndtri(np.where(sign * logit < -40, np.exp(log_density) / near, tail))
        return score, _slope(log_density, score)


def _slope(log_density: np.ndarray, score: np.ndarray) -> np.ndarray:
    return np.sqrt(2 * np.pi) * np.exp(log_density + score**2 / 2)
