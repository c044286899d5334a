"""All use of ArviZ, in a form that works with both 0.2x and 1.x."""

import functools
import importlib
import math
import os
import re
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

from vestan.interrupts import scratch_folder

_CONSTANT = 1e-3  # a log likelihood with a smaller range gives every draw the same weight
_LEAST_FOR_A_TAIL = 25  # draws, of which ArviZ takes a fifth at most and needs 5
_SUBJECTS_AT_ONCE = 1000  # as ArviZ makes several copies of their terms
TIE_BREAK = 1e-9  # far below the error of any integral, and far above that of rounding


def arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        try:
            return importlib.import_module("arviz")
        except OSError:  # and notes the day in the user's cache, which may not be writable
            with (
                scratch_folder() as home,
                mock.patch.dict(os.environ, HOME=str(home), XDG_CACHE_HOME=str(home)),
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


def break_ties(log_lik: np.ndarray) -> None:
    """Spread each constant term evenly over a range of TIE_BREAK, in place.

    ArviZ fits a tail to each subject's weights. Equal weights have none, so ArviZ 1 raises and 0.2x
    calls them unreliable, though their estimate is exact. Evenly spread ones get the right verdict.
    Leaving those subjects out would stop a comparison with a model in which they do count.
    """
    chains, length, _ = log_lik.shape
    steps = np.linspace(0, TIE_BREAK, chains * length).reshape(chains, length, 1)
    is_constant = np.ptp(log_lik, axis=(0, 1)) < TIE_BREAK
    log_lik[..., is_constant] = log_lik[:1, :1, is_constant] - steps


def loo(
    draws: Mapping[str, np.ndarray], log_lik: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each subject's elpd and Pareto k, and p_loo. `log_lik` is chains by draws by subjects."""
    posterior, starts = as_dataset(draws, {}), range(0, log_lik.shape[-1], _SUBJECTS_AT_ONCE)
    parts = [_loo_of_some(posterior, log_lik[..., k : k + _SUBJECTS_AT_ONCE]) for k in starts]
    elpd, pareto_k, within_sample = np.hstack(parts)
    return elpd, pareto_k, float(np.sum(within_sample - elpd))


def _loo_of_some(posterior: xr.Dataset, log_lik: np.ndarray) -> np.ndarray:
    """Weights with no tail cannot be smoothed, and get an infinite k. That is right for a chain
    that stuck. But no k can matter where the likelihood is all but constant."""
    ordered = np.sort(np.concatenate(log_lik), axis=0)
    count = len(ordered)
    has_tail = (ordered[0] < ordered[math.isqrt(count) - 1]) & (count >= _LEAST_FOR_A_TAIL)
    elpd = math.log(count) - special.logsumexp(-ordered, axis=0)
    pareto_k = np.full(len(elpd), np.inf)
    if has_tail.any():
        found = _arviz_loo(posterior, log_lik[..., has_tail])
        elpd[has_tail] = found.loo_i if _is_old() else found.elpd_i
        pareto_k[has_tail] = np.where(np.isnan(found.pareto_k), np.inf, found.pareto_k)
    pareto_k[np.ptp(ordered, axis=0) < _CONSTANT] = -np.inf
    return np.array([elpd, pareto_k, special.logsumexp(ordered, axis=0) - math.log(count)])


def error_of_sum(terms: np.ndarray) -> float:
    """The standard error of an elpd, as the installed ArviZ has it."""
    return float(np.sqrt(len(terms) * terms.var(ddof=_lost_degrees())))


@functools.cache
def _lost_degrees() -> int:
    """Some releases divide a variance by n, and some by n - 1. Two terms 1 apart tell which."""
    draws = np.linspace(0, 1, 100)[None]
    found = _arviz_loo(as_dataset({"x": draws}, {}), np.dstack([draws, draws - 1]))
    return round(2 - float(found.se) ** -2)


def pareto_k_limit(count: int) -> float:
    """The largest k at which so many draws give a reliable estimate, as ArviZ has it."""
    return min(1 - 1 / math.log10(count), 0.7)


def _arviz_loo(posterior: xr.Dataset, log_lik: np.ndarray) -> Any:
    likelihood = xr.Dataset({"y": (("chain", "draw", "subject"), log_lik)})
    data = inference_data({"posterior": posterior, "log_likelihood": likelihood})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller counts the high values of k
        return arviz().loo(data, pointwise=True)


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
    """Names like `p0[E]` and `p0[B]` become one variable with a labelled dimension.

    In netCDF and in a DataTree a slash parts groups, so `I(x / 10)` is spelt `I(x_per_10)`. Such a
    variable has its true name in the attribute `parameter`.
    """
    by_kind: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for name, values in arrays.items():
        kind, _, index = name.partition("[")
        by_kind[kind][index[:-1]] = values
    dataset, taken = xr.Dataset(), set(by_kind)

    def unused(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    for kind, members in by_kind.items():
        name = unused(re.sub(" */ *", "_per_", kind)) if "/" in kind else kind
        own = {} if name == kind else {"parameter": kind}
        if kind in arrays:
            dataset[name] = (("chain", "draw"), members[""], own)
        else:
            dataset.coords[dimension := unused(f"{name}_index")] = list(members)
            stacked = np.stack(list(members.values()), axis=-1)
            dataset[name] = (("chain", "draw", dimension), stacked, own)
    counts = {name: np.arange(dataset.sizes.get(name, 0)) for name in ("chain", "draw")}
    return dataset.assign_coords(counts).assign_attrs(attributes)


def arrays_as_dataset(
    arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Any]
) -> xr.Dataset:
    """Chains by draws by further dimensions, which count from 1 as in Stan."""
    dataset = xr.Dataset(
        {
            name: (("chain", "draw", *(f"{name}_dim_{k}" for k in range(each.ndim - 2))), each)
            for name, each in arrays.items()
        },
        attrs=dict(attributes),
    )
    return dataset.assign_coords(
        {k: np.arange(size) + (k not in ("chain", "draw")) for k, size in dataset.sizes.items()}
    )


def from_dataset(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    """Undo as_dataset(), for any number of extra dimensions."""
    arrays = {}
    for name, variable in dataset.data_vars.items():
        kind = variable.attrs.get("parameter", name)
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
