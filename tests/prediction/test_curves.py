"""The curve of efficacy by a number, its thresholds and its figure."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import vestan
from tests.prediction import by_hand
from tests.prediction.by_hand import fit_of, followed
from vestan.analysis.fit import record_of
from vestan.estimands.prediction import curve
from vestan.reporting.effects import curves

PEOPLE = by_hand.subjects(60)
TABLE = followed(PEOPLE.assign(titre=10 ** PEOPLE["titre"].mask(PEOPLE["age"] > 45)))
SLOPE = "or_vaccine:mi(log10(titre))"
MARKER = {SLOPE: 0.3, "mi_mean_log10(titre)": 2.4, "mi_sd_log10(titre)": 0.3}


def marked(draws):
    options = {"formula": "vaccine:mi(log10(titre))", "link": "log", "spread": 0.05}
    return fit_of(TABLE, draws=draws, values=MARKER, **options)[0]


def test_a_threshold_has_the_quantiles_of_each_draws_own():
    fit = marked(2000)
    found, draws = vestan.predict(fit, curve="titre"), fit.draws()
    (origin,) = record_of(fit).regression.markers[0].variable.origin
    titres = TABLE["titre"].dropna()
    assert found["titre"].iloc[[0, -1]].tolist() == pytest.approx(
        [min(titres), max(titres)], rel=0.01
    )
    table = found.thresholds().set_index("efficacy")
    for target in (0.5, 0.7):
        own = 10 ** (origin + np.log((1 - target) / (1 - draws["ve"])) / np.log(draws[SLOPE]))
        ends = table.loc[target, ["median", "lower", "upper"]]
        assert list(ends) == pytest.approx(np.quantile(own, [0.5, 0.025, 0.975]), rel=0.003)
    assert sum("association" in note for note in table.attrs["notes"]) == 1


X = np.linspace(0, 10, 201)


@pytest.mark.parametrize(
    ("log_ratio", "width", "expected"),
    [
        (X - 5, 1, [(5, 4, 6, "falls below")]),
        (9.5 - X, 1, [(9.5, 8.5, np.inf, "rises above it here; the interval runs outside")]),
        (abs(X - 5) - 2, 1, [(3, 2, 4, "rises"), (7, 6, 8, "falls")]),
        (abs(X - 5) - 0.5, 1, [(4.5, 3.5, 6.5, "rises"), (5.5, 3.5, 6.5, "falls")]),
        (0.01 * (X - 5), 1, [(5, -np.inf, np.inf, "falls")]),
        (0 * X - 2, 1, [(np.nan, np.nan, np.nan, "outside the data: above it at every value")]),
        (0 * X + 2, 3, [(np.nan, np.nan, np.nan, "below it at every value, but may be above")]),
    ],
)
def test_curves_that_fall_are_flat_or_turn(log_ratio, width, expected):
    band = 1 - 0.5 * np.exp(log_ratio + np.array([[0], [width], [-width]]))
    found = curve.reached(X, band, 0.5, logged=False)
    for own, (*numbers, words) in zip(found, expected, strict=True):
        assert own[:3] == pytest.approx(numbers, nan_ok=True)
        assert words in own.reading


@pytest.mark.ci
def test_the_figure_shows_both_curves_over_the_fitted_distribution():
    fit, axes = marked(5), Figure().subplots(1, 2)
    first, second = curves.efficacy_curve(fit, axes=axes)
    assert (first, first.get_xscale(), second.get_title()) == (axes[0], "log", "By day 182")
    titres, shown = second.lines[0].get_data()
    own = vestan.predict(fit, at={"titre": np.asarray(titres)[3]}, day=182)
    assert shown[3] == pytest.approx(100 * own.query("quantity == 'efficacy'")["median"].item())
    tops, edges, bottom = first.patches[0].get_data()
    medians = fit.summary()["median"]
    fitted = stats.norm(medians["mi_mean_log10(titre)"], medians["mi_sd_log10(titre)"])
    shares = np.diff(fitted.cdf(np.log10(edges)))
    np.testing.assert_allclose(
        (tops - bottom) / max(tops - bottom), shares / max(shares), atol=0.005
    )
    table = curves.thresholds({"": record_of(fit)})
    assert list(table.rows["exposure"].unique()) == ["per infectious contact", "by day 182"]
    assert str(table).count("association") == 1


@pytest.mark.ci
def test_a_report_draws_the_numbers_in_the_vaccines_terms():
    table = TABLE.assign(bmi=TABLE["age"] % 7, adherence=TABLE["vaccine"] * (TABLE.index % 5) / 4)
    formula = "vaccine * sex + vaccine * age + bmi + adherence + vaccine:follow_up"
    fit, (v,) = fit_of(table, draws=1, formula=formula, link="log")
    assert sorted(curves.curve_columns(record_of(fit))) == ["adherence", "age"]
    with pytest.raises(vestan.InputError, match="Name one"):
        curves.efficacy_curve(fit)
    own = vestan.predict(fit, curve="adherence").query("quantity == 'efficacy'")
    ratios = 1 - own.set_index("adherence")["median"]
    assert ratios[1] / ratios[0] == pytest.approx(v["or_adherence"])
