"""The tables, the figure and the words of a dose study."""

import dataclasses

import numpy as np
import pytest
from matplotlib import pyplot

import vestan
from tests.reporting.dosed import challenges, dosed
from tests.reporting.made_up import made_up
from vestan.analysis.fit import Fit
from vestan.estimands import doses
from vestan.reporting import findings, page
from vestan.reporting.doses import tables

VALUES = {"dose_hazard": 0.05, "ve": 0.7, "frailty": 2, "immune": 0.2, "background": 0.1}
SINGLE = challenges(80, ((0,), (1,), (10,), (100,)))


def response(record):
    return tables.response({"": record}).rows


def test_single_challenges_have_a_response_and_no_course_in_time():
    record = dosed(SINGLE.assign(dose=SINGLE["dose"] * 1e8), VALUES | {"dose_hazard": 5e-10}, 0.05)
    contents = page.usual_contents({"": record})
    assert set(contents.drawings) == {"dose-response", "priors", "chains"}
    assert not {"incidence", "cumulative"} & set(contents.tables)
    assert list(contents.tables["dose-response"].shown()["dose"][:4]) == ["0", "1e8", "1e9", "1e10"]
    assert "id50" not in " ".join(contents.tables["table3"].rows["parameter"])
    assert "The dose that infects half is 1.3" in findings.paragraphs(record, 0.3)[-1]
    assert "risk per unit of dose" in str(Fit(record)) and "80 challenges" in str(Fit(record))
    with pytest.raises(vestan.InputError, match="dose_response"):
        vestan.figures.cumulative_incidence(Fit(record))
    with pytest.raises(vestan.InputError, match="no dose"):
        vestan.figures.dose_response(Fit(made_up("challenge", 10)))


def test_the_figure_and_the_table_hold_the_counts_and_the_curve():
    record = dosed(SINGLE, VALUES, frailty="gamma", immune=True, background=True)

    def risk(dose, vaccine):
        return 0.8 * (1 - (1 + 2 * 0.3**vaccine * (0.05 * dose + 0.1)) ** -0.5)

    rows, seen = response(record), SINGLE.groupby(["vaccine", "dose"])["infected"].mean()
    np.testing.assert_allclose(rows["proportion"], seen)
    np.testing.assert_allclose(rows["expected"], risk(rows["dose"], rows["arm"] == "vaccine"))
    given = pyplot.subplots()[1]
    assert vestan.figures.dose_response(Fit(record), given) == [given]
    assert given.get_xscale() == "log" and "0" in [t.get_text() for t in given.get_xticklabels()]
    curves = [line for line in given.lines if len(line.get_xdata()) > 10]
    points = [line for line in given.lines if len(line.get_xdata()) == 4]
    for vaccine in (0, 1):
        dose, shown = curves[vaccine].get_data()
        np.testing.assert_allclose(shown, 100 * risk(dose, vaccine))
        np.testing.assert_allclose(points[vaccine].get_ydata(), 100 * seen[vaccine])


@pytest.mark.ci
def test_later_challenges_are_expected_among_those_who_escaped():
    table = challenges(3000, ((100, 10, 100),), frailty=2)
    rows = response(dosed(table, VALUES, frailty="gamma")).query("arm == 'control'")
    escape = (1 + 2 * 0.05 * np.array([0, 100, 110, 210])) ** -0.5
    assert list(rows["challenge"]) == ["first", "later", "later"]
    np.testing.assert_allclose(rows["expected"], 1 - escape[1:] / escape[:-1])
    np.testing.assert_allclose(rows["proportion"], rows["expected"], atol=0.05)


def test_a_marker_is_averaged_over_those_who_escaped():
    table = challenges(30, ((5, 5),)).assign(titre=lambda t: np.where(t["sex"] == "f", "a", "b"))
    values = VALUES | {
        "or_mi(titre)[b]": 6,
        "mi_log_odds_titre[b]": 0,
        "mi_slope_titre[b,vaccine]": 0,
    }
    rows = response(dosed(table, values, formula="vaccine + mi(titre)")).query("arm == 'control'")
    escape = np.exp(-0.05 * np.outer([0, 5, 10], [1, 6])).mean(axis=1)
    np.testing.assert_allclose(rows["expected"], 1 - escape[1:] / escape[:-1])


def test_many_doses_are_pooled_and_untested_challenges_add_up():
    table = challenges(200, [(dose,) for dose in (0, *range(1, 50))])
    rows = response(dosed(table, VALUES))
    assert len(rows) == 2 * 9 and rows["challenged"].sum() == 200
    assert rows["infected"].sum() == table["infected"].sum() and rows["range"][0] == ""
    table = challenges(20, ((0.001, 10),))
    table["infected"] = table["infected"].where(table["interval"] == 2)
    rows = response(dosed(table, VALUES, untested_visits=True))
    np.testing.assert_allclose(rows["expected"], -np.expm1(-10.001 * 0.05 * np.array([1, 0.3])))


def test_the_curve_follows_a_dose_that_is_in_the_formula():
    values, grid = VALUES | {"or_vaccine:log10(dose)": 2}, np.array([3.0, 30, 300])
    record = dosed(challenges(), values, formula="vaccine + vaccine:log10(dose)")
    assert not tables.has_id50(record) and "no id50" in " ".join(str(Fit(record)).split())
    found = doses.responses(record.study, record.medians(), grid)[("vaccine",)]
    np.testing.assert_allclose(found, -np.expm1(-0.05 * 0.3 * grid * 2 ** (np.log10(grid) - 1)))


def test_an_infinite_id50_is_shown_in_words_tables_and_the_figure():
    record = dosed(SINGLE, VALUES | {"protected": 0.7}, 0.02, protection="all-or-none")
    assert "\u221e for vaccine" in findings.paragraphs(record, 0.3)[-1]
    assert tables.id50({"": record}).shown().iloc[1, 1] == "\u221e (\u221e, \u221e)"
    (ax,) = vestan.figures.dose_response(Fit(record))
    assert np.isfinite(ax.get_xlim()).all() and ">" in [line.get_marker() for line in ax.lines]


def test_an_edited_fit_has_only_the_observed_proportions():
    record = dosed(SINGLE, VALUES)
    edited = dataclasses.replace(record, sample=dataclasses.replace(record.sample, program="//"))
    assert "expected" not in response(edited)
    (ax,) = vestan.figures.dose_response(Fit(edited))
    assert max(len(line.get_xdata()) for line in ax.lines) == 4
