"""All use of ArviZ, in a form that works with both 0.2x and 1.x."""

import importlib
import math
import os
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from scipy import special

_CONSTANT = 1e-3  # a log likelihood with a smaller range gives every draw the same weight
_LEAST_FOR_A_TAIL = 25  # draws, of which ArviZ takes a fifth at most and needs 5


def arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        try:
            return importlib.import_module("arviz")
        except OSError:  # and notes the day in the user's cache, which may not be writable
            with (
                tempfile.TemporaryDirectory(prefix="vestan-") as home,
                mock.patch.dict(os.environ, HOME=home, XDG_CACHE_HOME=home),
            ):
                return importlib.import_module("arviz")


def convergence(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Bulk ESS, tail ESS and rank-normalised split R-hat, with one entry per quantity."""
    az = arviz()
    stacked = xr.Dataset({"x": (("chain", "draw", "k"), np.stack(list(draws.values()), axis=-1))})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a stuck chain gives NaN, which fails
        return {
            "ess_bulk": az.ess(stacked, method="bulk")["x"].to_numpy(),
            "ess_tail": az.ess(stacked, method="tail", prob=(0.05, 0.95))["x"].to_numpy(),
            "r_hat": az.rhat(stacked)["x"].to_numpy(),
        }


def ess_of_mean(draws: np.ndarray) -> float:
    """From chains by iterations."""
    return float(arviz().ess(draws, method="mean"))


def loo(
    draws: Mapping[str, np.ndarray], log_lik: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each subject's elpd and Pareto k, and p_loo. `log_lik` is chains by draws by subjects.

    Weights with no tail cannot be smoothed: ArviZ 1 raises, and 0.2x gives an infinite k. That k is
    right for a chain that stuck, but not where the likelihood is constant, as without a contact.
    """
    ordered = np.sort(np.concatenate(log_lik), axis=0)
    count = len(ordered)
    is_constant = np.ptp(ordered, axis=0) < _CONSTANT
    has_tail = (ordered[0] < ordered[math.isqrt(count) - 1]) & (count >= _LEAST_FOR_A_TAIL)
    elpd = math.log(count) - special.logsumexp(-ordered, axis=0)
    pareto_k = np.where(is_constant, -np.inf, np.inf)
    if (smoothed := has_tail & ~is_constant).any():
        elpd[smoothed], found_k = _smoothed_loo(draws, log_lik[..., smoothed])
        pareto_k[smoothed] = np.where(np.isnan(found_k), np.inf, found_k)
    within_sample = special.logsumexp(ordered, axis=0) - math.log(count)
    return elpd, pareto_k, float(np.sum(within_sample - elpd))


def pareto_k_limit(count: int) -> float:
    """The largest k at which so many draws give a reliable estimate, as ArviZ has it."""
    return min(1 - 1 / math.log10(count), 0.7)


def _smoothed_loo(
    draws: Mapping[str, np.ndarray], log_lik: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    likelihood = xr.Dataset({"y": (("chain", "draw", "subject"), log_lik)})
    data = inference_data({"posterior": as_dataset(draws, {}), "log_likelihood": likelihood})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller counts the high values of k
        found = arviz().loo(data, pointwise=True)
    return np.asarray(found.loo_i if _is_old() else found.elpd_i), np.asarray(found.pareto_k)


def prior_sensitivity(draws: Mapping[str, np.ndarray], log_prior: np.ndarray) -> np.ndarray:
    """The power-scaling diagnostic of each quantity. All arrays are chains by draws."""
    dimensions = ("chain", "draw")
    posterior = as_dataset({f"x{k}": each for k, each in enumerate(draws.values())}, {})
    prior = xr.Dataset({"total": (dimensions, log_prior)}, posterior.coords)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # 0.23 does not know the group that it asks for
        data = inference_data({"posterior": posterior, "log_prior": prior})
        found = arviz().psens(data, component="prior") if _is_old() else arviz().psense(data)
    return np.array([float(found[name]) for name in posterior.data_vars])


def draw_trace(draws: np.ndarray, thinning: int, ax: Any, colours: Sequence[str]) -> None:
    data = as_dataset({"x": draws}, {}).isel(draw=slice(None, None, thinning))
    colours = np.resize(colours, len(draws)).tolist()
    if not _is_old():
        _draw_on(ax, arviz().plot_trace, data, colours, visuals={"trace": {"linewidth": 0.4}})
        return
    spare = ax.inset_axes((0, 0, 1, 1))
    look = {"chain_prop": {"color": colours}, "trace_kwargs": {"linewidth": 0.4, "alpha": 0.7}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the density, which is drawn on the spare axes
        arviz().plot_trace(data, axes=np.array([[spare, ax]]), compact=False, **look)
    spare.remove()


def draw_ranks(draws: np.ndarray, ax: Any, colours: Sequence[str]) -> None:
    data, colours = as_dataset({"x": draws}, {}), np.resize(colours, len(draws)).tolist()
    if _is_old():
        arviz().plot_rank(
            data, ax=ax, bins=20, colors=colours, labels=False, ref_line_kwargs={"linewidth": 0.4}
        )
        ax.set_yticks([])
    else:
        earlier = ax.get_children()
        _draw_on(ax, arviz().plot_rank, data, colours)
        # Its p-value and flagged points take the draws as independent, so they blame sound chains.
        for artist in (*ax.texts, *ax.collections):
            if artist not in earlier:
                artist.remove()


def _draw_on(ax: Any, plot: Any, data: xr.Dataset, colours: list[str], **options: Any) -> None:
    """ArviZ 1 draws on a collection, which is made here from one's own axes."""
    targets = xr.DataTree.from_dict(
        {
            "/": xr.Dataset({"figure": np.array(ax.figure, dtype=object)}),
            "plot": xr.Dataset({"x": np.array(ax, dtype=object)}),
        }
    )
    collection = arviz().PlotCollection(
        data, targets, aes={"color": ["chain"]}, color=colours, backend="matplotlib"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about ArviZ's own use of xarray
        plot(inference_data({"posterior": data}), plot_collection=collection, **options)


def _is_old() -> bool:
    return arviz().__version__.startswith("0.")


def as_dataset(arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Any]) -> xr.Dataset:
    """Names like `p0[E]` and `p0[B]` become one variable with a labelled dimension."""
    by_kind: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for name, values in arrays.items():
        kind, _, index = name.partition("[")
        by_kind[kind][index[:-1]] = values
    dataset = xr.Dataset()
    for kind, members in by_kind.items():
        if list(members) == [""]:
            dataset[kind] = (("chain", "draw"), members[""])
        else:
            dataset.coords[f"{kind}_index"] = list(members)
            stacked = np.stack(list(members.values()), axis=-1)
            dataset[kind] = (("chain", "draw", f"{kind}_index"), stacked)
    counts = {name: np.arange(dataset.sizes.get(name, 0)) for name in ("chain", "draw")}
    return dataset.assign_coords(counts).assign_attrs(attributes)


def from_dataset(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    """Undo as_dataset(), for any number of extra dimensions."""
    arrays = {}
    for kind, variable in dataset.data_vars.items():
        extra = [dimension for dimension in variable.dims if dimension not in ("chain", "draw")]
        values = variable.transpose(*extra, "chain", "draw").to_numpy()
        for position in np.ndindex(values.shape[:-2]):
            index = ",".join(
                str(variable[d].values[k]) for d, k in zip(extra, position, strict=True)
            )
            arrays[f"{kind}[{index}]" if extra else str(kind)] = values[position]
    return arrays


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    az = arviz()
    if _is_old():
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def read_netcdf(path: Path, group: str) -> dict[str, np.ndarray]:
    return from_dataset(xr.load_dataset(path, group=group, engine="h5netcdf"))
