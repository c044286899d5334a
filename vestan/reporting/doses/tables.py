"""The tables of a dose study, and its answer in words."""

import numpy as np
import pandas as pd

from vestan.analysis.predictive import arm_labels
from vestan.display.table import Table
from vestan.estimands import efficacy
from vestan.reporting import fits, words
from vestan.reporting.doses.observed import MOST_DOSES, proportions
from vestan.reporting.fits import Records
from vestan.results.record import Record
from vestan.results.table import rounded, significant

_ENDS = ["median", "lower", "upper"]
_MOST_IN_WORDS = 6


def has_id50(record: Record) -> bool:
    return bool(efficacy.named(record, "id50")) and record.sample.program is None


def id50(records: Records) -> Table:
    parts = {name: r.summary.loc[efficacy.named(r, "id50"), _ENDS] for name, r in records.items()}
    rows = fits.stacked({name: part.reset_index() for name, part in parts.items()}, "fit")
    about = {
        "The dose of a first challenge that would infect half of the study's animals, had all "
        f"been in that arm. {words.INTERVALS}": True,
        "Infections from the background do not count.": any(
            record.model.background for record in records.values()
        ),
        "\u221e means that half or more cannot be infected.": np.isinf(rows["upper"]).any(),
        "Where it is beyond the doses given, it rests on the model's shape and the priors.": any(
            _is_beyond(records[name], part["median"]).any() for name, part in parts.items()
        ),
    }
    note = " ".join(text for text, applies in about.items() if applies)
    return fits.table("The dose that infects half", rows, [note], records)


def sentences(record: Record) -> list[str]:
    names, each = efficacy.named(record, "id50"), list[str]()
    if not has_id50(record) or len(names) > _MOST_IN_WORDS:
        return []
    for name, row in record.summary.loc[names, _ENDS].iterrows():
        median, lower, upper = (text.replace("inf", "\u221e") for text in rounded(*row))
        kind = "" if each else "95% credible interval "
        beyond = ", beyond the doses given" if _is_beyond(record, row["median"]) else ""
        level = words.level(name, record.model)
        each.append(f"{median}{level and f' for {level}'} ({kind}{lower} to {upper}{beyond})")
    apart = ", apart from the background," if record.model.background else ""
    text = f"The dose that infects half{apart} is {words.joined(each)}."
    if "\u221e" in text:
        text += " It is infinite if half or more cannot be infected."
    return [text]


def _is_beyond(record: Record, dose: pd.Series) -> pd.Series:
    given = record.study.dose[record.study.dose > 0]
    return np.isfinite(dose) & ((dose < given.min()) | (dose > given.max()))


def response(records: Records) -> Table:
    rows = fits.stacked({title: _response_rows(record) for title, record in records.items()})
    about = {
        "The proportion infected has Wilson's 95% confidence interval.": True,
        "Expected is the model's for those same challenges, with its 95% credible interval.": (
            "expected" in rows
        ),
        "A later challenge is of an animal that escaped the earlier ones, and both allow for "
        "that.": "challenge" in rows,
        f"There are over {MOST_DOSES} doses, so they are pooled, and dose is the geometric mean "
        "of its range.": "range" in rows,
        "Challenges between two tests count as one, of their total dose.": any(
            not record.study.tested.all() for record in records.values()
        ),
    }
    note = " ".join(text for text, applies in about.items() if applies)
    return fits.table("The response by dose", rows, [note], records)


def _response_rows(record: Record) -> pd.DataFrame:
    study, rows = record.study, proportions(record)
    is_pooled = rows["least"] < rows["most"]
    ranges = rows["least"].map(significant) + " to " + rows["most"].map(significant)
    keys = {
        "stratum": np.take(["".join(each) for each in study.levels.strata], rows["stratum"]),
        "arm": np.take(arm_labels(study), rows["arm"]),
        "challenge": np.where(rows["is_later"], "later", "first"),
        "dose": rows["dose"],
        "range": ranges.where(is_pooled, ""),
    }
    is_used = {
        "stratum": study.model.by,
        "arm": study.levels.arms,
        "challenge": rows["is_later"].any(),
        "range": is_pooled.any(),
    }
    used = pd.DataFrame({key: each for key, each in keys.items() if is_used.get(key, True)})
    return used.join(rows.loc[:, "challenged":])
