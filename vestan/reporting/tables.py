"""The paper's Tables 1 to 5, and its correlations by lag, for any fits."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vestan.analysis import efficacy, predictive
from vestan.analysis.cox import cox_estimates
from vestan.display.table import Table, failures_of
from vestan.model import published
from vestan.model.description import meaning
from vestan.model.parameters import kind_of, label
from vestan.model.predictors import all_strains, in_order, periods
from vestan.model.study import prepare
from vestan.reporting import fits
from vestan.reporting.fits import Records
from vestan.results.record import Record
from vestan.trial.codes import find_column
from vestan.trial.concerns import arm_names

Row = dict[str, Any]
_INTERVALS = "Posterior medians with 95% credible intervals."


def all_tables(records: Records, *, beside_published: bool = False) -> dict[str, Table]:
    """Tables 2 and 3 are of sexual contacts, and Tables 4 and 5 of needles."""
    found = {"table1": trials(records, beside_published)}
    for needles, number in ((False, 2), (True, 4)):
        own = {
            name: r for name, r in records.items() if r.model.traits.only_subset_infects == needles
        }
        if with_outcome := {name: record for name, record in own.items() if record.model.outcome}:
            found[f"table{number}"] = transmission(with_outcome, number, beside_published)
        own = dict(list(own.items())[:1]) if beside_published else own
        if own and len((others := other_parameters(own, number + 1, beside_published)).rows):
            found[f"table{number + 1}"] = others
    if len((lags := correlations(records)).rows):
        found["correlations"] = lags
    if reporting := {
        k: r
        for k, r in fits.first_by_trial(records).items()
        if r.model.outcome and r.model.reports != "exact"
    }:
        found["tipping"] = tipping(reporting)
    return found


def trials(records: Records, beside_published: bool) -> Table:
    columns = {}
    for title, group in fits.by_trial(records).items():
        ours = max(map(_facts, group.values()), key=len)
        columns[title + " (simulated)" * fits.simulated(group)] = ours
        if beside_published:
            columns[f"{title} (published)"] = published.TRIALS.get(title, {})
    order = list(dict.fromkeys(fact for column in columns.values() for fact in column))
    rows = pd.DataFrame(columns).reindex(order).rename_axis("characteristic").reset_index()
    return Table(
        "Table 1. The trial" + "s" * (len(fits.by_trial(records)) > 1),
        rows,
        (),
        fits.simulated(records),
    )


def _facts(record: Record) -> dict[str, str]:
    table = record.trial.table
    facts = {"Subjects": f"{record.trial.n_subjects:,}"}
    sex = find_column(table, "sex") or find_column(table, "gender")
    groups = {"": table} | (
        dict(list(table.groupby(sex))) if sex and table[sex].nunique() < 6 else {}
    )
    for level, rows in list(groups.items())[1:]:
        count = rows["subject"].nunique()
        facts[f"Subjects, {sex} {level}"] = f"{count:,} ({count / record.trial.n_subjects:.0%})"
    facts |= {
        "Intervals": f"{len(table):,}",
        "Person-years": f"{table['days'].sum() / 365.25:,.0f}",
    }
    if record.model.outcome:
        arm = arm_names(table)
        sizes = table["subject"].groupby(arm).nunique()[in_order(arm)[::-1]]
        facts["Allocation, control last"] = " : ".join(
            f"{size / sizes.iloc[-1]:.2g}" for size in sizes
        )
        for name, (level, rows) in itertools.product(in_order(arm), groups.items()):
            own = rows[arm[rows.index] == name]
            which = f"{name}, {sex} {level}" if rows is not table else name
            facts[f"Infected / randomised, {which}"] = (
                f"{own['infected'].sum():,} / {own['subject'].nunique():,}"
            )
        strains = {strain: f"Subtype {strain}" for strain in record.model.strains}
        for code, title in (strains | {"U": "Untypeable"} if strains else {}).items():
            count = (table["subtype"] == code).sum()
            facts[title] = f"{count:,} ({count / max(table['infected'].sum(), 1):.0%})"
    if table["contacts"].notna().all():
        quartiles = table["contacts"].quantile([0.5, 0.25, 0.75])
        facts["Contacts per interval, median (quartiles)"] = "{:,.0f} ({:,.0f}, {:,.0f})".format(
            *quartiles
        )
    return facts


def transmission(records: Records, number: int, beside_published: bool) -> Table:
    rows = pd.DataFrame(
        {"fit": name, **row}
        for name, record in records.items()
        for row in _transmission_rows(record, beside_published)
    )
    keys = ["stratum", "subtype", "arm", "days", "source"]
    if len(fits.by_trial(records)) == 1 and not rows.duplicated(keys).any():
        order = {level: k for k, level in enumerate(dict.fromkeys(["overall", *rows["stratum"]]))}
        rank = rows["stratum"].map(order) + 0.5 * (rows["subtype"] != "")
        rows = rows.iloc[np.argsort(rank, kind="stable")].drop(columns="fit")
    rows = rows.drop(columns=[key for key in keys if (rows[key] == "").all()])
    contact = "shared needle" if number == 4 else "contact"
    notes = [
        f"p0 is the risk per infectious {contact} in the control arm, and ve the efficacy per such "
        f"contact. {_INTERVALS} Cox ve is the efficacy per unit of time from the Cox model for "
        "grouped times, with its 95% confidence interval."
    ]
    notes += ["E/B rows give the ratio of the two p0."] * ("subtype" in rows)
    title = f"Table {number}. Transmission and efficacy per infectious {contact}"
    return _table(title, rows, notes, records)


def _transmission_rows(record: Record, beside_published: bool) -> Iterator[Row]:
    model, study = record.model, prepare(record.model, record.trial)
    ours = {
        name: tuple(row) for name, row in record.summary[["median", "lower", "upper"]].iterrows()
    }
    sources: dict[str, Any] = {"": (ours, cox_estimates(study))}
    if beside_published:
        theirs = (published.POSTERIORS[model.preset], published.COX[model.preset])
        sources = {
            "simulated" if record.trial.simulated else "ours": sources[""],
            "published": theirs,
        }
    ratio = [("E/B",)] if model.strains else []
    for (k, stratum), subtype in itertools.product(
        enumerate(study.levels.strata), all_strains(model) + ratio
    ):
        effects = (
            [((), ())] if subtype in ratio else itertools.product(study.levels.arms, periods(model))
        )
        for (arm, period), (source, (posterior, cox)) in itertools.product(
            effects, sources.items()
        ):
            p0 = label("p0_ratio", stratum) if subtype in ratio else label("p0", subtype + stratum)
            ve, counted = label("ve", subtype + stratum + arm + period), source != "published"
            if p0 not in posterior:
                continue
            row: Row = {
                "stratum": stratum[0] if stratum else "overall",
                "subtype": "".join(subtype),
            }
            row |= {"arm": "".join(arm), "days": "".join(period), "source": source}
            counted &= subtype not in ratio
            row["intervals"] = (study.stratum == k).sum() if counted else np.nan
            row["infected"] = (
                study.infected(subtype)[study.stratum == k].sum() if counted else np.nan
            )
            yield (
                row
                | _ends("p0", posterior, p0)
                | _ends("ve", posterior, ve)
                | _ends("cox_ve", cox, ve)
            )


def other_parameters(records: Records, number: int, beside_published: bool) -> Table:
    rows = []
    for name, record in records.items():
        for parameter, row in record.summary[["median", "lower", "upper"]].iterrows():
            if kind_of(parameter) not in ("p0", "ve", "p0_ratio"):
                theirs = _ends("published", published.POSTERIORS[record.model.preset], parameter)
                own = {
                    "fit": name,
                    "parameter": parameter,
                    "meaning": meaning(parameter, record.model),
                }
                rows.append(own | dict(row) | (theirs if beside_published else {}))
    frame = pd.DataFrame(rows)
    notes = [_INTERVALS] + ["[1] and [0] are subjects with and without injection in prison."] * (
        number == 5
    )
    if len(records) == 1:
        frame = frame.drop(columns="fit", errors="ignore")
    elif len(frame):
        frame = frame.sort_values(
            "parameter", key=lambda names: pd.factorize(names)[0], kind="stable"
        )
    return _table(f"Table {number}. The other parameters", frame, notes, records)


def correlations(records: Records) -> Table:
    firsts = fits.first_by_trial(records)
    rows = _stacked(
        {title: predictive.lag_correlations(record) for title, record in firsts.items()}
    )
    note = (
        "Pearson correlations of the log reported rate and of the reported share, over pairs of a "
        "subject's intervals that both report a contact. The model predicts the same at every lag."
    )
    return _table("Correlations within subjects, by lag", rows, [note], firsts)


def tipping(records: Records) -> Table:
    rows = _stacked({title: efficacy.tipping_points(record) for title, record in records.items()})
    note = (
        "The factor is the share of their contacts that vaccinees report, over that of controls. "
        "The 95% interval shows protection below the first factor, and harm above the second."
    )
    return _table("Tipping points of differential reporting", rows, [note], records)


def _stacked(parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat(parts, names=["trial"]).reset_index("trial")
    return rows if len(parts) > 1 else rows.drop(columns="trial")


def _ends(column: str, estimates: Mapping[str, Any], name: str) -> Row:
    values = estimates.get(name, [np.nan] * 3)
    return {
        column + end: float(v) for end, v in zip(("", "_lower", "_upper"), values, strict=False)
    }


def _table(title: str, rows: pd.DataFrame, notes: list[str], records: Records) -> Table:
    return Table(
        title,
        rows.reset_index(drop=True),
        tuple(notes),
        fits.simulated(records),
        failures_of(records),
    )
