"""The demo's estimates, and the naive ones, beside the values that its trial was simulated at."""

from collections.abc import Mapping

from vestan.analysis.comparators.naive import naive_estimates
from vestan.display.table import Table
from vestan.reporting import fits
from vestan.reporting.words import percent
from vestan.results.record import Record


def beside_estimates(record: Record, truth: Mapping[str, float]) -> Table:
    naive = naive_estimates(record.study)
    rows = record.summary.loc[list(truth), ["median", "lower", "upper"]].reset_index()
    rows.insert(1, "truth", list(truth.values()))
    covered = rows["truth"].between(rows["lower"], rows["upper"])
    rows["interval_covers_it"] = covered.map({True: "yes", False: "no"})
    rows["naive"] = [naive[name][0] if name in naive else float("nan") for name in truth]
    note = (
        "One 95% credible interval in twenty should miss the truth. The naive estimate takes the "
        "reported contacts as true."
    )
    return fits.table("The truth beside the estimates", rows, [note], {"the demo": record})


def sentences(record: Record, truth: Mapping[str, float]) -> list[str]:
    def ours(name: str, digits: int) -> str:
        median, lower, upper = record.summary.loc[name, ["median", "lower", "upper"]]
        return (
            f"{percent(truth[name], digits)}. The estimate is {_of(median, lower, upper, digits)}, "
            f"which {'covers' if lower <= truth[name] <= upper else 'misses'} the truth."
        )

    naive, lower, upper, _ = naive_estimates(record.study)["p0"]
    return [
        f"The vaccine was simulated with an efficacy of {ours('ve', 0)}",
        f"The risk per infectious contact, p0, was {ours('p0', 1)}",
        f"Taking the reported contacts as true gives {_of(naive, lower, upper, 1)}, which "
        f"{'covers' if lower <= truth['p0'] <= upper else 'misses'} it.",
    ]


def _of(estimate: float, lower: float, upper: float, digits: int) -> str:
    return "{} ({} to {})".format(*(percent(each, digits) for each in (estimate, lower, upper)))
