"""The demo's estimates beside the values that its trial was simulated at."""

from scipy import special

from vestan.analysis.comparators.estimate import Z
from vestan.display.table import Table
from vestan.model.simulation.simulation import resolve_values
from vestan.model.spec.kinds import EFFICACY
from vestan.reporting import fits
from vestan.reporting.words import percent
from vestan.results.record import Record


def beside_estimates(record: Record) -> Table:
    truth = resolve_values(record.model, {})
    rows = record.summary.loc[list(truth), ["median", "lower", "upper"]].reset_index()
    rows.insert(1, "truth", list(truth.values()))
    held = rows["truth"].between(rows["lower"], rows["upper"])
    rows["interval_holds_it"] = held.map({True: "yes", False: "no"})
    note = "The truth is the paper's estimates. One 95% interval in twenty should miss it."
    return fits.table("The truth beside the estimates", rows, [note], {"the demo": record})


def sentences(record: Record) -> list[str]:
    """The power is the normal approximation's, from the posterior's own width."""
    truth, found = resolve_values(record.model, {})["ve"], record.summary.loc["ve"]
    held = "holds" if found["lower"] <= truth <= found["upper"] else "misses"
    error = EFFICACY.sampled(record.sample.draws["ve"]).std()
    power = special.ndtr(-EFFICACY.sampled(truth) / error - Z)
    infected = record.trial.table.groupby(["vaccine", "subject"])["infected"].max()
    control, vaccine = (percent(share, 1) for share in infected.groupby("vaccine").mean())
    return [
        f"The vaccine was simulated with an efficacy of {percent(truth, 1)}. The estimate is "
        f"{percent(found['median'])}, and its interval {held} the truth.",
        f"In this simulation, {control} of controls and {vaccine} of vaccinees were infected.",
        f"Only about 1 in {1 / power:.0f} trials like this would show that it protects"
        + (". This one does, by chance." if found["lower"] > 0 else ", and this one does not."),
    ]
