"""Cross-checks through the command line, from each kind of file."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import vestan
from tests.support import CHALLENGE, challenge_trial
from vestan.analysis.validation.posteriors import read_posterior

JAGS_MODEL = """
model {
  for (t in 1:length(infected)) {
    infected[t] ~ dbern(prevalence * ilogit(logit(p0) + theta * vaccine[t]))
  }
  p0 ~ dunif(0, 1)
  theta ~ dnorm(0, 1 / 4)
  VE <- 1 - exp(theta)
}
"""
JAGS_SCRIPT = """
model in model.bug
data in data.R
compile, nchains(2)
parameters in init1.R, chain(1)
parameters in init2.R, chain(2)
initialize
update 500
monitor p0
monitor VE
update 4000
coda *
"""


@pytest.fixture(scope="module")
def fit():
    return vestan.fit(CHALLENGE, challenge_trial(), seed=1, progress=False)


@pytest.fixture
def check(fit, run, tmp_path):
    fit.save(tmp_path / "fit")
    return lambda *words: run("crosscheck", tmp_path / "fit", *words, "--out", tmp_path / "out")


@pytest.mark.skipif(not shutil.which("jags"), reason="needs JAGS")
@pytest.mark.parametrize(("prevalence", "status"), [(1, 0), (0.85, 1)])
def test_coda_files_from_jags(check, tmp_path, prevalence, status):
    table = challenge_trial()
    data = [f"{name} <- c({','.join(map(str, table[name]))})" for name in ("infected", "vaccine")]
    files = {"model.bug": JAGS_MODEL, "run.cmd": JAGS_SCRIPT}
    files["data.R"] = "\n".join([*data, f"prevalence <- {prevalence}\n"])
    for k in (1, 2):
        files[f"init{k}.R"] = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {k}\n'
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    subprocess.run(["jags", "run.cmd"], cwd=tmp_path, check=True, capture_output=True)

    result = check(tmp_path / "CODAindex.txt", "--name", "ve=VE")
    assert result.exit_code == status
    verdicts = pd.read_csv(tmp_path / "out" / "crosscheck.csv", index_col=0)["verdict"]
    assert verdicts.to_dict() == {"p0": "disagree" if status else "agree", "ve": "agree"}
    assert "Not compared" in result.stdout and "ve_risk" in result.stdout
    assert read_posterior(tmp_path).draws["VE"].shape == (2, 4000)


def test_every_format_gives_the_same_draws(subtype_fit, tmp_path):
    subtype_fit.save(tmp_path / "fit")
    table = subtype_fit.draws()
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "r.csv", sep=";", decimal=",")
    for chain, rows in table.groupby(".chain"):
        rows.iloc[:, 3:].to_csv(tmp_path / f"chain_{chain}.csv", index=False)
    expected = read_posterior(subtype_fit).draws
    for source in ("fit", "fit/draws.csv", "fit/posterior.nc", "r.csv", "chain_*.csv"):
        found = read_posterior(tmp_path / source).draws
        assert set(found) == set(expected)
        for name, draws in expected.items():
            np.testing.assert_allclose(found[name], draws, rtol=1e-10)


def test_cmdstan_files_lose_their_warm_up(tmp_path):
    rows = ["# model = m", "lp__,x.1,x.2.1,or.condom", *["0,9,9,9"] * 5, "# Adaptation terminated"]
    (tmp_path / "out.csv").write_text("\n".join([*rows, *["0,1,2,3"] * 10, "# Elapsed Time"]))
    draws = read_posterior(tmp_path / "out.csv").draws
    assert {name: values.tolist() for name, values in draws.items()} == {
        "x[1]": [[1] * 10],
        "x[2,1]": [[2] * 10],
        "or.condom": [[3] * 10],
    }


def test_groups_counted_from_one_are_never_paired_by_accident(subtype_fit):
    theirs = subtype_fit.draws().rename(columns={"alpha[0]": "alpha[1]", "alpha[1]": "alpha[2]"})
    theirs = theirs.rename(columns={"rho": "rho[1]"})
    unmapped = vestan.crosscheck(subtype_fit, theirs)
    assert "alpha[1]" not in unmapped.table.index and "rho" in unmapped.table.index
    mapped = vestan.crosscheck(
        subtype_fit, theirs, names={"alpha[0]": "alpha[1]", "alpha[1]": "alpha[2]"}
    )
    assert mapped.agrees and len(mapped.table) == len(subtype_fit.summary())


def test_too_few_draws_is_a_warning(fit, check, tmp_path):
    fit.draws().head(40).to_csv(tmp_path / "few.csv", index=False)
    result = check(tmp_path / "few.csv")
    assert result.exit_code == 0
    assert "too few effective draws to tell" in result.stdout and "Warning" in result.stderr
    for name in ("densities.png", "differences.png"):
        assert (tmp_path / "out" / name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("other\n" + "1\n2\n" * 9, [], "No parameter is in both"),
        ("p0\n" + "1\nNA\n" * 9, [], "not numbers"),
        ("p0\n1\n2\n", [], "only 2 draws"),
        ("", [], "Cannot read draws"),
        ("p0\n" + "1\n2\n" * 9, ["--name", "ve=VE"], "Neither posterior has VE"),
        ("p0\n" + "1\n2\n" * 9, [], "The efficacy would be left out"),
    ],
)
def test_bad_draws_exit_with_2(check, tmp_path, content, options, message):
    (tmp_path / "bad.csv").write_text(content)
    result = check(tmp_path / "bad.csv", *options)
    assert result.exit_code == 2
    assert message in result.stderr
