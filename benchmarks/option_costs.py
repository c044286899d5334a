"""What each option costs: a gradient with it, over one of the same simulated trial without.

Run `python -m benchmarks.option_costs [TEXT]` on a quiet machine, for the options that hold TEXT.
"""

import sys

import numpy as np
import pandas as pd

import vestan
from benchmarks.measuring import gradient_timer, print_table
from vestan.model.simulation.simulation import resolve_values
from vestan.model.study import prepare

PLAIN = vestan.Model.vax004(prevalence=0.06)
OPTIONS = {
    "`--protection all-or-none`": {"protection": "all-or-none"},
    "`--immune`": {"immune": True},
    "`--partner steady`": {"partner": "steady"},
    "`--background`": {"background": True},
    "`--frailty gamma`, of variance 1": {"frailty": "gamma"},
    "`--frailty 3`": {"frailty": 3},
    "`--frailty beta`": {"frailty": "beta"},
    "`--recall 30`": {"recall": 30},
    "`--formula age`": {"formula": "age"},
    "`--formula age --waning trend`": {"formula": "age", "waning": "trend"},
    "`--untested-visits`": {"untested_visits": True},
    "`--validation`": {"validation": True},
    "`--second-report`": {"second_report": True},
    "`--rate mixture`": {"rate": "mixture"},
    "`--types`, two": {"types": ["a", "b"]},
    "`--types`, four": {"types": ["a", "b", "c", "d"]},
}


def without_the_option(model: vestan.Model, table: pd.DataFrame) -> pd.DataFrame:
    """The same rows for the plain model: one type, and a negative test where there was none."""
    first = {f"{count}_a": count for count in ("contacts", "subset")} if model.types else {}
    table = table.drop(columns=list(first.values())).rename(columns=first)
    return table.assign(infected=table["infected"].fillna(0))


def row(name: str, model: vestan.Model) -> dict[str, object]:
    table = vestan.simulate(model, seed=1).table
    if "age" in table:  # the costly kind: a value of its own for each subject
        table["age"] = np.random.default_rng(1).normal(size=len(table))[
            pd.factorize(table["subject"])[0]
        ]
    values = resolve_values(model, {})
    values |= {name: 1.02 for name in values if name.startswith("rate_ratio")}
    plain = resolve_values(PLAIN, {}) | (
        {"mu": values["mu"] + np.log(30 / 182)} if model.recall else {}
    )
    studies = [
        prepare(m, vestan.check(m, t))
        for m, t in ((model, table), (PLAIN, without_the_option(model, table)))
    ]
    with (
        gradient_timer(studies[0], values, [0]) as ours,
        gradient_timer(studies[1], plain, [0]) as usual,
    ):
        seconds = np.array([(ours(), usual()) for _ in range(3)])
    ratio = np.median(seconds[:, 0] / seconds[:, 1])
    return {
        "Option": name,
        "ms per gradient": f"{1000 * seconds[:, 0].min():.0f}",
        "Times the plain": f"{ratio:.1f}",
    }


if __name__ == "__main__":
    chosen = [name for name in OPTIONS if "".join(sys.argv[1:]) in name]
    print_table(row(name, PLAIN.replace(**OPTIONS[name])) for name in chosen)
