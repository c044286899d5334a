"""With exact reports of one contact a row, the model is a binomial GLM."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import vestan

N = 12_000
LINKS = {"logit": sm.families.links.Logit(), "cloglog": sm.families.links.CLogLog()}
# The GLM has a number's main effect at 0, so it is given centred ones.
OURS = "vaccine * sex + age + log(load) + site"
THEIRS = "infected ~ vaccine * sex + I(age - age.mean()) + center(np.log(load)) + site"
NAMES = ["p0", "or_sex[male]", "or_site[b]", "or_site[c]", "ve", "or_vaccine:sex[male]"]
NAMES += ["or_age", "or_log(load)"]


def trial(link):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "vaccine": rng.integers(2, size=N),
            "sex": rng.choice(["female", "male"], N),
            "site": rng.choice(["a", "b", "c"], N),
            "age": rng.integers(18, 60, N),
            "load": 10.0 ** rng.integers(2, 6, N),
        }
    )
    male = table["sex"] == "male"
    effect = -0.9 * table["vaccine"] + 0.3 * male + 0.5 * male * table["vaccine"]
    effect += -0.02 * table["age"] + 0.15 * np.log(table["load"]) + 0.4 * (table["site"] == "b")
    infected = rng.random(N) < LINKS[link].inverse(effect - 2)
    return table.assign(subject=range(N), interval=1, days=1, contacts=1, infected=infected * 1)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.one_in(2)
def test_the_coefficients_agree_with_statsmodels(link):
    table = trial(link)
    glm = smf.glm(THEIRS, table, family=sm.families.Binomial(LINKS[link])).fit()
    model = vestan.Model.vax004(
        prevalence=1, reports="exact", subset=False, link=link, formula=OURS
    )

    def on_link_scale(values):
        logs = [np.log(1 - values[n] if n == "ve" else values[n]) for n in NAMES[1:]]
        return np.array([LINKS[link](values["p0"]), *logs])

    naive = vestan.comparators(model, table).query("method == 'naive'").set_index("parameter")
    np.testing.assert_allclose(on_link_scale(naive["estimate"]), glm.params, atol=1e-4)
    draws = on_link_scale(vestan.fit(model, table, seed=1, min_ess=1000, progress=False).draws())
    np.testing.assert_array_less(np.abs(draws.mean(axis=1) - glm.params), 0.15 * glm.bse)
    np.testing.assert_allclose(draws.std(axis=1), glm.bse, rtol=0.1)
