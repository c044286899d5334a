"""Cross-checks of draws that came straight from our Stan programs. The draws are made up."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vestan
from tests.support import model_of, scattered_values
from vestan.engines.general.export import _names as general_key
from vestan.engines.plain.programs import key_of
from vestan.estimands.derived import with_derived
from vestan.model.study import prepare

SHAPE = (2, 400)
PROGRAMS = {
    "plain": ("vax004", {"as_published": True}, key_of),
    "plain, by subtype": ("vax003_subtype", {"as_published": True}, key_of),
    "general": ("vax004", {"waning": "trend", "by": "risk"}, general_key),
    "general, formula": ("vax004", {"formula": "vaccine * age + factor(site)"}, general_key),
    "general, by subtype": ("vax003_subtype", {}, general_key),
    "general, all-or-none": ("vax004", {"protection": "all-or-none"}, general_key),
}


def table_of(draws):
    chain = np.repeat(np.arange(1, SHAPE[0] + 1), SHAPE[1])
    return pd.DataFrame({".chain": chain} | {name: each.ravel() for name, each in draws.items()})


def both_ways(program):
    """One posterior as vestan reports it and as the program samples it, and the program's key."""
    preset, options, make_key = PROGRAMS[program]
    model, rng = model_of(preset, **options), np.random.default_rng(0)
    study = prepare(model, vestan.simulate(model, subjects=60, seed=1))
    key, values = make_key(study), scattered_values(study)
    sampled = [p.sampled(values[p.name]) * rng.uniform(0.9, 1, SHAPE) for p in study.parameters]
    reported = {p.name: p.reported(x) for p, x in zip(study.parameters, sampled, strict=True)}
    raw = dict(zip(key["stan"], sampled, strict=True)) | {"log_rate[1]": rng.random(SHAPE)}
    return table_of(with_derived(study, reported)), raw, key


def as_frame(raw, folder):
    return table_of(raw)


def as_cmdstan(raw, folder):
    table = table_of(raw).rename(columns=lambda name: name.replace("[", ".").rstrip("]"))
    for chain, rows in table.assign(lp__=0).groupby(".chain"):
        rows.drop(columns=".chain").to_csv(folder / f"out_{chain}.csv", index=False)
    return folder


def as_r(raw, folder):
    table = table_of(raw).rename(columns=lambda name: re.sub(r"[\[\]]", ".", name))
    table.to_csv(folder / "mine.csv", index=False)
    return folder / "mine.csv"


def as_coda(raw, folder):
    n = SHAPE[1]
    spans = [f"{name} {k * n + 1} {(k + 1) * n}\n" for k, name in enumerate(raw)]
    (folder / "CODAindex.txt").write_text("".join(spans))
    for chain in range(SHAPE[0]):
        rows = [(k, x) for each in raw.values() for k, x in enumerate(each[chain])]
        np.savetxt(folder / f"CODAchain{chain + 1}.txt", rows)
    return folder / "CODAindex.txt"


def as_netcdf(raw, folder):
    """As ArviZ has it, with entries counted from 0."""
    dataset = xr.Dataset()
    for kind in dict.fromkeys(name.partition("[")[0] for name in raw):
        if kind in raw:
            dataset[kind] = ("chain", "draw"), raw[kind]
        else:
            entries = [each for name, each in raw.items() if name.startswith(f"{kind}[")]
            dataset[kind] = ("chain", "draw", f"{kind}_dim_0"), np.stack(entries, axis=-1)
    dataset.to_netcdf(folder / "mine.nc", group="posterior", engine="h5netcdf")
    return folder / "mine.nc"


@pytest.mark.parametrize("with_key", [False, True])
@pytest.mark.parametrize(
    ("program", "write"),
    [("plain, by subtype", write) for write in (as_frame, as_r, as_coda, as_netcdf)]
    + [(program, as_cmdstan) for program in PROGRAMS],
)
def test_a_shift_planted_in_a_programs_efficacy_is_found(program, write, with_key, tmp_path):
    ours, raw, key = both_ways(program)
    if with_key:
        key.to_csv(tmp_path / "parameters.csv", index=False)
    shifted = key[key["parameter"].str.match(r"ve|protected")].iloc[-1]
    raw[shifted["stan"]] += 1
    table = vestan.crosscheck(ours, write(raw, tmp_path)).table
    assert table["verdict"].to_dict() == {
        name: "disagree" if name == shifted["parameter"] else "agree" for name in key["parameter"]
    }


def test_the_command_exits_by_the_efficacy_on_either_side(run, tmp_path):
    ours, raw, _ = both_ways("plain")
    ours.to_csv(tmp_path / "ours.csv", index=False)
    (tmp_path / "parameters.csv").write_text("my,own\n1,2\n")
    files = [as_r(raw, tmp_path), tmp_path / "ours.csv"]
    same = run("crosscheck", *files, "--out", tmp_path / "same")
    assert same.exit_code == 0 and "theta_vaccine gives ve" in " ".join(same.stdout.split())
    as_r(raw | {"theta_vaccine": raw["theta_vaccine"] + 1}, tmp_path)
    assert run("crosscheck", *files, "--out", tmp_path / "shifted").exit_code == 1


def test_two_programs_are_compared_with_each_other(tmp_path):
    _, raw, _ = both_ways("general, by subtype")
    table = vestan.crosscheck(table_of(raw), as_netcdf(raw, tmp_path)).table
    assert len(table) == len(raw) - 1 and (table["verdict"] == "agree").all()


def test_a_users_pairing_wins_and_keeps_the_programs_scale():
    ours, raw, _ = both_ways("plain, by subtype")
    raw["theta_vaccine[1]"], raw["theta_vaccine[2]"] = (raw[f"theta_vaccine[{k}]"] for k in (2, 1))
    assert vestan.crosscheck(ours, table_of(raw)).disagrees
    names = {"ve[E]": "theta_vaccine[2]", "ve[B]": "theta_vaccine[1]"}
    assert vestan.crosscheck(ours, table_of(raw), names=names).agrees


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("kept", [(), ("ve[E]",), ("ve_risk[E]",)])
def test_the_efficacy_is_never_left_out(kept, is_first):
    ours, _, _ = both_ways("plain, by subtype")
    theirs = ours[[name for name in ours if not name.startswith("ve") or name in kept]]
    with pytest.raises(vestan.InputError, match=r"efficacy would be left out.*ve\[B\]"):
        vestan.crosscheck(*((ours, theirs) if is_first else (theirs, ours)))


def test_the_advice_on_a_missing_efficacy_works(run, tmp_path):
    ours, _, _ = both_ways("plain")
    ours.to_csv(tmp_path / "a.csv", index=False)
    theirs = ours.drop(columns="ve_risk").rename(columns={"ve": "VE", "rho": "cor"})
    theirs.to_csv(tmp_path / "b.csv", index=False)
    words = ["crosscheck", tmp_path / "a.csv", tmp_path / "b.csv", "--out", tmp_path / "out"]
    refused = run(*words)
    assert refused.exit_code == 2 and '--name "ve=YOUR_NAME"' in refused.stderr
    paired = run(*words, "--name", "ve=VE")
    assert paired.exit_code == 0 and "cor. --name pairs them" in " ".join(paired.stdout.split())
    both = vestan.crosscheck(ours, theirs, names={"ve": "VE", "rho": "cor"})
    assert both.agrees and "rho" in both.table.index
    assert vestan.crosscheck(ours, ours.drop(columns="ve")).agrees  # by ve_risk


@pytest.mark.stan
def test_a_fit_without_the_outcome_is_compared_on_behaviour_alone():
    model = vestan.Model.vax004(outcome=False, subset=False, reports="poisson")
    fit = vestan.fit(model, vestan.simulate(model, subjects=30, seed=1), seed=1, progress=False)
    assert vestan.crosscheck(fit, fit.draws()[[".chain", "mu", "rho"]]).agrees
