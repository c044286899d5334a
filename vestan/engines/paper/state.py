"""One chain's current values, and the densities that its updates share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from vestan.model.components import marginals
from vestan.model.spec.parameters import label
from vestan.model.study import Study


@dataclass(eq=False)
class State:
    """Arrays have one entry per interval. Each score is kept in step with its rate or share."""

    study: Study
    rng: np.random.Generator
    values: dict[str, float]  # on the reported scale
    n: np.ndarray
    m: np.ndarray
    log_delta: np.ndarray
    log_rate: np.ndarray
    logit_share: np.ndarray
    rate_score: np.ndarray = field(init=False)
    share_score: np.ndarray = field(init=False)  # the paper's epsilon
    lengths: np.ndarray = field(init=False)  # intervals per subject
    starts: np.ndarray = field(init=False)  # each subject's first interval
    step_sizes: dict[str, float] = field(default_factory=dict)  # of the random walks
    shapes: dict[str, np.ndarray] = field(default_factory=dict)  # of the joint walks
    extra_moves: bool = False

    def __post_init__(self) -> None:
        self.lengths = np.diff(self.study.first_interval)
        self.starts = self.study.first_interval[:-1]
        self.rate_score = self.share_score = np.zeros(len(self.n))
        if self.study.has_rates:
            self.rate_score = self.score_of_rate(self.log_rate)
        if self.study.has_shares:
            self.share_score = self.score_of_share(self.logit_share)

    def correlation(self, kind: str) -> float:
        return self.values.get(kind, 0.0)  # absent if intervals are independent

    def by_interval(self, kind: str, values: Mapping[str, float] | None = None) -> np.ndarray:
        """A parameter of the rate's or the share's distribution, for each interval's group."""
        each = np.array(
            [(values or self.values)[label(kind, index)] for index in self.study.groups]
        )
        return each if len(each) == 1 else each[self.study.group]

    def rate_parameters(self) -> list[np.ndarray]:
        return [self.by_interval(kind) for kind in marginals.RATES[self.study.model.rate].kinds]

    def expected(self) -> np.ndarray:
        """Contacts in each interval."""
        return np.exp(self.log_rate) * self.study.days

    def score_of_rate(self, log_rate: np.ndarray) -> np.ndarray:
        return marginals.RATES[self.study.model.rate].score(log_rate, *self.rate_parameters())

    def score_of_share(self, logit: np.ndarray) -> np.ndarray:
        return marginals.SHARE.score(logit, self.by_interval("alpha"), self.by_interval("beta"))

    def per_subject(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, self.starts)

    def log_exchangeable(self, score: np.ndarray, correlation: float) -> np.ndarray:
        """Per subject, the log density of N(0, r J + (1 - r) I), less a constant."""
        spread = 1 + (self.lengths - 1) * correlation
        determinant = (self.lengths - 1) * np.log1p(-correlation) + np.log(spread)
        return -(self.quadratic_form(score, correlation) + determinant) / 2

    def quadratic_form(self, x: np.ndarray, correlation: float) -> np.ndarray:
        """Per subject, x' (r J + (1 - r) I)^-1 x."""
        spread = 1 + (self.lengths - 1) * correlation
        common = correlation * self.per_subject(x) ** 2 / spread
        return (self.per_subject(x * x) - common) / (1 - correlation)

    def log_copula(self, score: np.ndarray, correlation: float) -> np.ndarray:
        """Per subject, the joint density of the scores over the product of their marginals."""
        return self.log_exchangeable(score, correlation) + self.per_subject(score * score) / 2

    def draw_scores(self, correlation: float) -> np.ndarray:
        effect = self.rng.standard_normal(len(self.lengths))[self.study.subject]
        noise = self.rng.standard_normal(len(self.n))
        return np.sqrt(correlation) * effect + np.sqrt(1 - correlation) * noise

    def log_gamma_draw(self, shape: np.ndarray) -> np.ndarray:
        """The log of a Gamma(shape, 1) draw, which would underflow for a small shape."""
        boosted = self.rng.standard_gamma(shape + 1)
        return np.log(boosted) - self.rng.standard_exponential(len(shape)) / shape

    def accept(self, log_ratio: float) -> bool:
        """A Metropolis-Hastings decision. A ratio that is not a number is rejected."""
        return bool(-self.rng.standard_exponential() < log_ratio)

    def accept_subjects(self, log_ratio: np.ndarray) -> np.ndarray:
        """A Metropolis-Hastings decision for each subject, given for each interval."""
        accepted = -self.rng.standard_exponential(len(log_ratio)) < log_ratio
        return accepted[self.study.subject]
