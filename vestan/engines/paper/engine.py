"""The paper's sampler as an engine: what it serves, and the sample that it hands back."""

from vestan.engines.paper import stopping
from vestan.engines.paper.chains import CHAINS, Chains
from vestan.engines.request import Request
from vestan.errors import InputError
from vestan.machine import available_cores, process_pool
from vestan.model import naive
from vestan.model.spec.options import refuse_unserved
from vestan.model.study import Study
from vestan.progress import Progress
from vestan.results.sample import Accuracy, Sample

SERVED = dict.fromkeys(
    (
        *("prevalence", "subset", "outcome", "by", "covariates", "link", "waning", "reports"),
        *("independent", "behaviour_by", "category_values", "category_cuts", "p0_range", "priors"),
        "formula",
    ),
    True,
) | {
    "rate": lambda rate: rate in ("lognormal", "gamma"),
    "as_published": True,
    "timing": lambda timing: timing == "visit",
    "rate_formula": lambda terms: terms == "1",
    "double_infections": lambda modelled: not modelled,
    "categories": lambda read: read == "values",
}
_PRIORS_SERVED = {"mu": ("flat", "normal"), "sigma2": ("jeffreys",)}


def sample(study: Study, request: Request, progress: Progress) -> Sample:
    if request.program is not None:
        raise InputError("The paper engine runs no Stan program, so it cannot serve --program.")
    refuse_what_is_not_served(study)
    naive.refuse_conflict_with_bounds(study)
    # A process for each chain, even with fewer cores, so that no core waits for the last chain.
    with process_pool((request.chains or CHAINS) if available_cores() > 1 else 1) as pool:
        chains = Chains(study, request, pool, progress)
        run = stopping.by_papers_rule if request.literal else stopping.by_diagnostics
        outcome = run(chains, request)
    rates = chains.moves.mean(axis=(0, 1)).round(3).tolist()
    settings = {
        "algorithm": "the paper's" if request.literal else "the paper's, with extra moves",
        **outcome.settings,
        "acceptance": dict(zip(chains.walks, rates, strict=True)),
    }
    exact = Accuracy("none needed: nothing is integrated numerically", 0)
    statistics = {"acceptance_rate": chains.moves.mean(axis=2)}
    return Sample("paper", chains.named(), statistics, exact, settings, outcome.steps)


def refuse_what_is_not_served(study: Study) -> None:
    refuse_unserved(study.model, "paper", SERVED)
    for applies, what in (
        (study.of_kind("prevalence"), "an uncertain --prevalence"),
        (study.regression.sites, "a group term"),
        (study.regression.markers, "mi()"),
        (
            study.model.strains and not study.model.traits.only_subset_infects,
            "strains of sexual contacts",
        ),
    ):
        if applies:
            raise InputError(f"The paper engine cannot serve {what}. The default engine can.")
    for parameter in study.parameters:
        if parameter.prior.family not in _PRIORS_SERVED.get(
            parameter.kind, (parameter.prior.family,)
        ):
            raise InputError(
                f"The paper engine cannot serve the prior {parameter.prior} of {parameter.name}."
            )
