"""A fit in ArviZ's data format, with the groups that are computed on request.

The groups made here have an entry for each subject, test or report. They carry no id, arm, day or
covariate, and each variable is shuffled in a way that only the data can undo.
"""

from typing import Any

import numpy as np
import xarray as xr

from vestan.analysis import loo, prior_draws, row_predictions
from vestan.analysis.comparable import private_seed
from vestan.progress import Progress
from vestan.results import arviz_support
from vestan.results.record import Record
from vestan.trial.sharing import RemovedTrial

_MOST_PREDICTIONS = 12_000_000  # draws by rows
_LEAST_PREDICTED_DRAWS = 200


def to_arviz(
    record: Record,
    progress: Progress,
    *,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    prior: bool = False,
) -> Any:
    groups = record.groups()
    # An edited program's own log_lik and predictions are there whether or not they are asked for.
    log_likelihood &= "log_likelihood" not in groups
    posterior_predictive &= "posterior_predictive" not in groups
    for asked, what in (
        (log_likelihood, "The subjects' log likelihoods"),
        (posterior_predictive, "Predictions"),
        (prior, "Draws from the prior"),
    ):
        if asked:
            record.require_own_model(what)
    step, attributes = loo.thinning(record), groups["posterior"].attrs
    if seen := _observed_as_in_stan(record, groups.get("posterior_predictive", xr.Dataset())):
        groups["observed_data"] = xr.Dataset(seen)
    if log_likelihood:
        if step > 1:  # ArviZ takes the relative efficiency from the posterior group
            groups = {
                name: each.isel(draw=slice(None, None, step)).assign_attrs(thinning=step)
                for name, each in groups.items()
            }
        groups["log_likelihood"] = _log_likelihood(record, step, progress)
    if log_likelihood or posterior_predictive:
        groups["observed_data"] = _observed(record)
    if posterior_predictive:
        groups["posterior_predictive"] = _predicted(record, step, progress)
    if prior:
        groups["prior"] = _prior(record, step)
    return arviz_support.inference_data(
        {name: each.assign_attrs(attributes) for name, each in groups.items()}
    )


def _log_likelihood(record: Record, step: int, progress: Progress) -> xr.Dataset:
    progress.say("Computing each subject's likelihood")
    terms = loo.log_likelihoods(record, progress)
    order = _shuffled(record, "log_lik", terms.shape[-1])
    for chain in terms:  # in place, as this is the largest array
        chain[:] = chain[:, order]
    ties = (
        f"A term that is the same in every draw is spread over {arviz_support.TIE_BREAK:g}, "
        "because ArviZ cannot smooth equal weights."
    )
    return _with_draws({"log_lik": (("chain", "draw", "subject"), terms)}, step, ties=ties)


def _observed(record: Record) -> xr.Dataset:
    seen = row_predictions.observed(record.study)
    found = xr.Dataset(
        {k: (_dimension(k), each[_shuffled(record, k, len(each))]) for k, each in seen.items()}
    )
    return found.assign_coords({name: np.arange(size) for name, size in found.sizes.items()})


def _observed_as_in_stan(record: Record, predicted: xr.Dataset) -> dict[str, xr.DataArray]:
    """For each column such as `contacts` that an edit predicts as `contacts_rep`.

    It takes the prediction's name, by which ArviZ pairs the two.
    """
    if isinstance(record.trial, RemovedTrial):
        return {}
    found = {}
    for name, each in predicted.items():
        column, shape = str(name).removesuffix("_rep"), each.isel(chain=0, draw=0, drop=True)
        if column in ("contacts", "subset", "infected") and shape.shape == (len(record.trial),):
            values = (
                record.study.infected() if column == "infected" else getattr(record.study, column)
            )
            found[str(name)] = shape.copy(data=values.astype(int))
    return found


def _predicted(record: Record, step: int, progress: Progress) -> xr.Dataset:
    """Its draws are among those of the other groups."""
    most = max(_MOST_PREDICTIONS // len(record.trial), _LEAST_PREDICTED_DRAWS)
    step *= record.step_for(most * step)
    rng = np.random.default_rng(record.seed)
    drawn = row_predictions.predicted(record.study, record.every(step), rng, progress)
    variables = {
        k: (("chain", "draw", _dimension(k)), each[..., _shuffled(record, k, each.shape[-1])])
        for k, each in drawn.items()
    }
    given = "Each entry is predicted given that its subject's earlier tests were negative."
    return _with_draws(variables, step, given=given)


def _prior(record: Record, step: int) -> xr.Dataset:
    posterior = record.every(step)
    shape = next(iter(posterior.values())).shape
    drawn = prior_draws.of_prior(record.study, shape, np.random.default_rng(record.seed))
    left_out = ", ".join(name for name in posterior if name not in drawn)
    why = "Flat and Jeffreys priors cannot be drawn from, nor can what depends on them"
    return arviz_support.as_dataset(drawn, {"left_out": f"{why}: {left_out}." if left_out else ""})


def _with_draws(variables: dict[str, Any], step: int, **attributes: str) -> xr.Dataset:
    """Each draw has its number in the whole chain."""
    found = xr.Dataset(variables, attrs={**attributes, "thinning": step})
    steps = {name: step if name == "draw" else 1 for name in found.sizes}
    return found.assign_coords({k: np.arange(size) * steps[k] for k, size in found.sizes.items()})


def _dimension(variable: str) -> str:
    return "test" if variable == "infected" else f"{variable}_report"


def _shuffled(record: Record, variable: str, count: int) -> np.ndarray:
    """Each variable has its own order, so that a subject's entries cannot be put together."""
    seed = [private_seed(record.study), *variable.encode()]
    return np.random.default_rng(seed).permutation(count)
