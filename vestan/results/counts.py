"""Who and what a fit counted, where that is not everyone: per protocol, and for a marker."""

import numpy as np

from vestan.model.regression.markers import HIGH, LOW, Marker
from vestan.model.study import Study, from_day_counts


def per_protocol(study: Study) -> str:
    totals, text = from_day_counts(study).sum(), f"From day {study.model.from_day:g}, "
    text += f"{totals['at_risk']:,} of the {totals['subjects']:,} subjects were at risk, with "
    return f"{text}{infections(totals['infections'])}. {not_counted(study)}"


def not_counted(study: Study) -> str:
    before, undated = from_day_counts(study)[["before", "undated"]].sum()
    text = f"That leaves out {infections(before)} by that day"
    if undated:
        text += f", and {undated:,} that came between tests on either side of it"
    return f"{text}." if before or undated else "No infection came earlier."


def infections(count: int) -> str:
    return f"{count:,} infection{'' if count == 1 else 's'}"


def of_marker(study: Study, marker: Marker) -> dict[str, int]:
    """Of the `subjects` who have it, how many were `measured`, and of those how many were
    `infected`, or `below` or `above` a limit."""
    first = study.first_interval[:-1]
    state = study.markers[first, study.regression.markers.index(marker)]
    has_low, has_high = np.isfinite(state[:, LOW]), np.isfinite(state[:, HIGH])
    which = {
        "subjects": (study.arm[first] > 0) | (not marker.variable.of_vaccinees),
        "measured": has_low | has_high,
        "infected": (has_low | has_high) & (np.bincount(study.subject, study.infected()) > 0),
        "below": has_high & ~has_low,
        "above": has_low & ~has_high,
    }
    return {name: int(each.sum()) for name, each in which.items()}


def who_has(study: Study, marker: Marker) -> str:
    return "vaccinees" if marker.variable.of_vaccinees else study.model.traits.subjects


def measured(study: Study, marker: Marker) -> str:
    count = of_marker(study, marker)
    text = (
        f"The covariate {marker.column} was measured in {count['measured']:,} of "
        f"{count['subjects']:,} {who_has(study, marker)}, "
        f"of whom {count['infected']:,} were infected"
    )
    sides = [f"{count[side]:,} {side}" for side in ("below", "above") if count[side]]
    return f"{text}, with {' and '.join(sides)} an assay's limit." if sides else f"{text}."
