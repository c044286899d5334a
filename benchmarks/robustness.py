"""What each violation of the paper's model does to the estimates, and whether a check notices.

    python -m benchmarks.robustness FOLDER [--replicates 25] [--checked 1] [--only NAME ...]

A run in FOLDER resumes, and can be extended to more replicates. It writes reports/robustness, and
the last section of reports/README.md. With --only, or under 25 replicates, it only prints.
"""

import argparse
import functools
import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.violations import SCENARIOS
from vestan.analysis.comparators.cox import cox_estimates
from vestan.analysis.comparators.naive import naive_estimates
from vestan.analysis.replicates import Result, run_replicates
from vestan.assumptions import verdicts
from vestan.engines import dispatch
from vestan.engines.general.engine import approximate_draws
from vestan.engines.general.target import build_of
from vestan.engines.request import Request
from vestan.errors import EngineError, InputError
from vestan.machine import one_core
from vestan.model.study import Study
from vestan.progress import SILENT, Progress
from vestan.results import diagnostics

REPORTS, HEADING, SEED, ENOUGH = Path("reports"), "## When the method pays", 15, 25
METHODS = ("paper", "right", "naive", "cox")
ENDS = ["estimate", "lower", "upper"]


def replicate(name: str, by_nuts: bool, number: int) -> Result:
    """NUTS fits the same trial as the approximation does, with the right option if there is one."""
    started, case = sum(os.times()[:4]), SCENARIOS[name]
    rng = np.random.default_rng([SEED, number, *name.encode()])
    studies, truth = case.studies(rng), case.truth
    result = {"infections": int(studies["paper"].infected().sum())}
    result |= {"estimates": {}, "doubts": {}, "failures": {}}
    for method, estimator in (("naive", naive_estimates), ("cox", cox_estimates)):
        found = estimator(studies["paper"])
        result["estimates"][method] = {k: list(found[k][:3]) for k in ("p0", "ve") if k in found}
    for method, study in list(studies.items())[-1 if by_nuts else 0 :]:
        try:
            with one_core():
                draws = _by_nuts(study, number) if by_nuts else approximate_draws(study, rng)
        except (EngineError, InputError) as error:
            result["failures"][method] = " ".join(str(error).split())[:200]
            continue
        if study.model.types:
            draws = {**draws, "p0": np.mean([draws[p.name] for p in study.of_kind("p0")], axis=0)}
        result["estimates"][method] = {
            k: np.quantile(draws[k], [0.5, 0.025, 0.975]).tolist() for k in truth if k in draws
        }
        said = verdicts.judge(study, draws, number)
        result["doubts"][method] = {v.check: v.verdict == verdicts.IN_DOUBT for v in said}
    return result | {"seconds": sum(os.times()[:4]) - started}


def _by_nuts(study: Study, seed: int) -> Mapping[str, np.ndarray]:
    sample = dispatch.sample(study, Request("integrated", seed), SILENT)
    if diagnostics.failures(diagnostics.summarise(sample.draws), sample):
        raise EngineError("NUTS missed its diagnostics")
    return sample.draws


def estimates_of(runs: dict[str, list[Result]]) -> pd.DataFrame:
    rows = [
        (name, method, parameter, number, truth[parameter], *ends)
        for name, results in runs.items()
        for truth in [SCENARIOS[name].truth]
        for number, result in enumerate(results)
        for method, found in result["estimates"].items()
        for parameter, ends in found.items()
    ]
    columns = ["scenario", "method", "parameter", "number", "truth", *ENDS]
    return pd.DataFrame(rows, columns=columns).dropna()


def summarised(rows: pd.DataFrame) -> pd.DataFrame:
    """Every parameter of a true model, and p0 and ve of the others."""
    is_true = rows["method"].eq("right") | rows["scenario"].eq("none")
    rows = rows[is_true | rows["parameter"].isin(["p0", "ve"])].assign(
        bias=lambda r: r["estimate"] - r["truth"],
        coverage=lambda r: r["truth"].between(r["lower"], r["upper"]).astype(float),
        power=lambda r: (r["lower"] > 0).astype(float).where(r["parameter"] == "ve"),
    )
    return rows.groupby(["scenario", "method", "parameter"], sort=False).agg(
        trials=("bias", "size"),
        truth=("truth", "first"),
        bias=("bias", "mean"),
        bias_mcse=("bias", "sem"),
        coverage=("coverage", "mean"),
        coverage_mcse=("coverage", "sem"),
        power=("power", "mean"),
    )


def doubts_of(runs: dict[str, list[Result]]) -> pd.DataFrame:
    """The share of the fitted trials in which each check fires, and in which any does."""
    rows = [
        (name, method, check, float(fired))
        for name, results in runs.items()
        for result in results
        for method, said in result["doubts"].items()
        for check, fired in {"any": any(said.values()), **said}.items()
    ]
    table = pd.DataFrame(rows, columns=["scenario", "method", "check", "fired"])
    grouped = table.groupby(["scenario", "method", "check"], sort=False)["fired"]
    return grouped.agg(trials="size", in_doubt="mean", in_doubt_mcse="sem")


def against_nuts(approximate: pd.DataFrame, exact: pd.DataFrame) -> pd.Series:
    """By scenario: the root mean square gap in medians and ends, in posterior deviations."""

    def as_logs(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows[rows["method"].isin(METHODS[:2]) & rows["parameter"].isin(["p0", "ve"])]
        ends = rows.set_index(["scenario", "method", "number", "parameter"])[ENDS]
        return np.log(ends.rsub((rows["parameter"] == "ve").to_numpy(float), axis=0).abs())

    nuts = as_logs(exact)
    spread = (nuts["upper"] - nuts["lower"]).abs() / 3.92
    gaps = (as_logs(approximate).reindex(nuts.index) - nuts).div(spread, axis=0)
    return np.sqrt((gaps**2).mean(axis=1).groupby("scenario", sort=False).mean())


def cell(values: pd.Series, name: str, methods: Sequence[str], row: str, form: str = ".0%") -> str:
    found = [values.get((name, method, row), np.nan) for method in methods]
    shown = ["·" if np.isnan(each) else format(each, form).rstrip("%") for each in found]
    return " / ".join(shown).replace("-", "\u2212")


def section(
    runs: dict[str, list[Result]], summary: pd.DataFrame, doubts: pd.DataFrame, gaps: pd.Series
) -> str:
    summary = summary.assign(relative=summary["bias"] / summary["truth"])

    head = ["Violation", "Trials", "Bias of *p*₀ (%)", "Its coverage (%)", "Bias of efficacy"]
    head += ["Its coverage (%)", "Power (%)", "A check fires (%)"]
    lines, failed = [head, ["---"] * len(head)], []
    for name, results in runs.items():
        title = SCENARIOS[name].title
        lines.append(
            [
                title,
                str(len(results)),
                cell(summary["relative"], name, METHODS[:3], "p0", "+.0%"),
                cell(summary["coverage"], name, METHODS[:3], "p0"),
                cell(summary["bias"], name, METHODS, "ve", "+.2f"),
                cell(summary["coverage"], name, METHODS, "ve"),
                cell(summary["power"], name, METHODS, "ve"),
                cell(doubts["in_doubt"], name, METHODS[:2], "any"),
            ]
        )
        for method, words in (("paper", "the paper's model"), ("right", "the right option")):
            if count := sum(method in result["failures"] for result in results):
                failed.append(f'{count} of "{title}" under {words}')
    fewest = min(map(len, runs.values()))
    infections = [np.mean([result["infections"] for result in each]) for each in runs.values()]
    checked = "They were NOT checked against NUTS."
    if len(gaps):
        checked = (
            f"Where NUTS fitted the same trial, the two differ by {gaps.median():.2f} posterior "
            f"standard deviations (root mean square), and at most by {gaps.max():.2f}, for "
            f'"{SCENARIOS[gaps.idxmax()].title}".'
        )
    before = (
        "`python -m benchmarks.robustness FOLDER` simulates each violation of the paper's model, "
        "with `--as-published`. A trial has 500 subjects, or 1,000 "
        f"with needles, an efficacy of 0.5, and {min(infections):.0f} to {max(infections):.0f} "
        f"infections. The fits are **normal approximations**. {checked} The Monte Carlo error of "
        f"a share of trials is up to {50 / np.sqrt(fewest):.0f} points. Each cell is the paper's "
        "model / the right option / naive / Cox, as far as they apply."
    )
    after = (
        "Power is the share of intervals above an efficacy of 0. The truth is per contact, which "
        "Cox does not aim at. With waning it is the efficacy at entry, and with types the mean "
        "*p*₀. [`estimates.csv`](robustness/estimates.csv) has every parameter of every option, "
        "and [`checks.csv`](robustness/checks.csv) every check."
    )
    after += f" Left out, as the fit failed: {'; '.join(failed)}." if failed else ""
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    before, after = (textwrap.fill(each, 100, break_on_hyphens=False) for each in (before, after))
    return "\n\n".join([HEADING, before, table, after]) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replicates", type=int, default=ENOUGH)
    parser.add_argument("--checked", type=int, default=1, help="trials that NUTS fits too")
    parser.add_argument("--only", nargs="+", choices=list(SCENARIOS))
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    build_of(None, Progress(True))

    def run(name: str, by_nuts: bool, count: int) -> list[Result]:
        case, folder = SCENARIOS[name], given.folder / (name + "-nuts" * by_nuts)
        settings = {"seed": SEED, "truth": case.truth, "subjects": case.subjects}
        task = functools.partial(replicate, name, by_nuts)
        results = run_replicates(task, count, settings, folder, given.workers, None, SILENT)
        seconds = np.mean([result["seconds"] for result in results])
        print(f"{folder.name}: {count} trials, {seconds:.1f} CPU-seconds each", flush=True)
        return results

    names = given.only or list(SCENARIOS)
    runs = {name: run(name, False, given.replicates * SCENARIOS[name].times) for name in names}
    rows, gaps = estimates_of(runs), pd.Series(dtype=float)
    # NUTS checks the scenarios that have enough trials for their coverage to be judged.
    if given.checked and (large := [name for name in names if len(runs[name]) >= 100]):
        gaps = against_nuts(rows, estimates_of({k: run(k, True, given.checked) for k in large}))
    summary, doubts = summarised(rows), doubts_of(runs)
    text = section(runs, summary, doubts, gaps.dropna())
    print(text)
    if given.replicates >= ENOUGH and not given.only:
        write(REPORTS, text, {"estimates": summary, "checks": doubts, "nuts": gaps.rename("gap")})


def write(reports: Path, text: str, tables: dict[str, pd.DataFrame | pd.Series]) -> None:
    (reports / "robustness").mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(reports / "robustness" / f"{name}.csv", float_format="%.3g")
    page = reports / "README.md"
    page.write_text(page.read_text("utf-8").partition(HEADING)[0] + text, "utf-8")


if __name__ == "__main__":
    main()
