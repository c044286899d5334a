"""The proportions infected by arm and dose, beside what the model expects of those challenges."""

import dataclasses

import numpy as np
import pandas as pd
from scipy import stats

from vestan.estimands import doses
from vestan.estimands.population import Population
from vestan.estimands.standardising import over_draws
from vestan.model.regression.markers import UNKNOWN
from vestan.model.regression.predictors import Values
from vestan.model.study import Study
from vestan.results.diagnostics import quantiles
from vestan.results.record import Record

MOST_DOSES = 10  # that are shown apart
_BINS = 8
_DRAWS = 1000
_GROUPS = ["stratum", "arm", "is_later", "bin"]


def proportions(record: Record) -> pd.DataFrame:
    """A row for each stratum, arm and dose or range of doses, with later challenges apart.

    Those are of the animals that had escaped so far, who may be the less susceptible.
    """
    study = record.study
    grouped = (tests := _tests(study)).groupby(_GROUPS)
    rows = grouped.agg(
        dose=("dose", _typical),
        least=("dose", "min"),
        most=("dose", "max"),
        challenged=("infected", "size"),
        infected=("infected", "sum"),
    )
    rows["proportion"] = rows["infected"] / rows["challenged"]
    rows[["proportion_lower", "proportion_upper"]] = [
        stats.binomtest(*counts).proportion_ci(method="wilson")
        for counts in rows[["infected", "challenged"]].to_numpy().tolist()
    ]
    if record.sample.program is None:
        group = grouped.ngroup().set_axis(tests.index)
        expected = quantiles(_expected(study, some_draws(record), group))
        rows[["expected", "expected_lower", "expected_upper"]] = expected.T
    return rows.reset_index().drop(columns="bin")


def some_draws(record: Record) -> dict[str, np.ndarray]:
    draws = record.sample.draws
    return {name: each.ravel()[:: max(each.size // _DRAWS, 1)] for name, each in draws.items()}


def _tests(study: Study) -> pd.DataFrame:
    """By the row of each test. Challenges between two tests are as one, of their total dose."""
    span = np.cumsum(np.r_[True, study.tested[:-1] | (np.diff(study.subject) > 0)])
    columns = {"stratum": study.stratum, "arm": study.arm, "infected": study.infected()}
    columns["dose"] = np.bincount(span, study.dose * study.contacts)[span]
    tests = pd.DataFrame(columns)[study.tested]
    tests["is_later"] = pd.Series(study.subject)[study.tested].duplicated()
    given = tests["dose"][tests["dose"] > 0]
    edges = np.unique(given)
    if len(edges) > MOST_DOSES:
        edges = np.quantile(given, np.arange(1, _BINS + 1) / _BINS, method="lower")
    return tests.assign(bin=np.searchsorted(np.r_[0, edges], tests["dose"]))


def _typical(given: pd.Series) -> float:
    return float(f"{stats.gmean(given):.3g}" if given.nunique() > 1 else given.iloc[0])


def _expected(study: Study, values: Values, group: pd.Series) -> np.ndarray:
    """As groups by draws: the mean risk at their tests, given escape until the test before.

    Markers take their distribution, as who was measured may depend on the outcome.
    """
    every_row, unknown = np.arange(len(study.days)), np.broadcast_to(UNKNOWN, study.markers.shape)
    nodes = Population(
        dataclasses.replace(study.taken(every_row), markers=unknown), None, every_row
    )
    row = pd.Series(nodes.example).sort_values(kind="stable")
    # An animal has a history of challenges at each value that its markers may have.
    history = [pd.Series(study.subject[row], row.index), row.groupby(row).cumcount()]
    tested = row[study.tested[row]]

    def expected(draws: Values) -> np.ndarray:
        log_hazard, background = doses.hazards_of(nodes.rows, draws)
        hazard = (np.exp(log_hazard) * nodes.rows.dose + background) * study.contacts[nodes.example]
        by_now = pd.DataFrame(hazard.T).loc[row.index].groupby(history).cumsum().loc[tested.index]
        share = doses.susceptible_of(nodes.rows, draws)[:, tested.index]
        weight = nodes.weights(draws)[..., tested.index]

        def uninfected(total: pd.DataFrame) -> pd.DataFrame:
            with np.errstate(divide="ignore"):
                escape = np.exp(doses.log_escape_of(study.model, draws, np.log(total.T.to_numpy())))
            chance = pd.DataFrame((weight * (1 - share + share * escape)).T, tested.to_numpy())
            return chance.groupby(level=0).sum()

        at_risk = uninfected(by_now.groupby(history).shift(fill_value=0)).clip(lower=1e-300)
        return (1 - uninfected(by_now) / at_risk).groupby(group).mean().to_numpy()

    return over_draws(expected, values, len(nodes))
