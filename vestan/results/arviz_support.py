"""All use of ArviZ, in a form that works with both 0.2x and 1.x."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr


def arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz

    return arviz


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
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def write_netcdf(groups: Mapping[str, xr.Dataset], path: Path) -> None:
    for number, (name, dataset) in enumerate(groups.items()):
        dataset.to_netcdf(path, mode="a" if number else "w", group=name, engine="h5netcdf")


def read_netcdf(path: Path, group: str) -> dict[str, np.ndarray]:
    return from_dataset(xr.load_dataset(path, group=group, engine="h5netcdf"))
