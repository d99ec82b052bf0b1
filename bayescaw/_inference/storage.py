"""Results as netCDF files, without pickle.

The root's attributes are ``bayescaw_format``, ``bayescaw_version``, ``checksum`` and ``result``, a
JSON object with the specification in TOML, the sample, and the diagnostics. Its groups are
``data``, ``anchor`` (the statistics of the estimation sample) and either ``estimate`` or ArviZ's
own, such as ``posterior``. Parameters are free entries in the units of the data. The group
``added`` has any days that `Result.update` put after the fitted ones.

Format 2 adds priors whose arguments are priors, and ``users_model``: such a posterior has the
variables and groups of a user's own PyMC model, and its parameters may have any shape that ``fix``
takes. A file of format 1 is a valid one of format 2. The ``posterior`` group of a robust
posterior has the attribute ``adjustment``, and its ``log_likelihood`` is that of the exact draws.

Format 3 adds data with gaps or singular matrices, whose group has the attribute ``bad_days``.

Format 4 adds the last prices and overnight returns of data from `realize`, as variables that begin
with ``closes_``. If the last fitted day was unfinished, ``added`` begins with that day.

A posterior of any format may lack ``log_prior``, and a pool's its constants, which loading adds.

A result is written in the lowest format from 2 on that holds it.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from bayescaw import __version__
from bayescaw._base.priors import Priors
from bayescaw._data.container import RealizedCov
from bayescaw._data.history import joined
from bayescaw._inference.draws import Draws, parameter_draws
from bayescaw._inference.estimate import Estimate
from bayescaw._inference.point_estimate import PointEstimate
from bayescaw._model.forecaster import Bindable
from bayescaw._readers.tables.damage import check_hdf5
from bayescaw._tools.errors import DataError
from bayescaw._tools.spec import UnknownNameError
from bayescaw._tools.writing import write_netcdf

FORMAT = 4
_OWN_GROUPS = ("data", "anchor", "estimate", "added")
_CHANGED = "was saved under another definition of its family or distribution: restore that one"


def _checksum(tree: xr.DataTree) -> str:
    """Hash the numbers that a result is rebuilt from; HDF5 itself does not notice a flipped bit."""
    digest = hashlib.sha256(tree.attrs["result"].encode())
    for group in (*_OWN_GROUPS, "posterior", "log_likelihood"):
        variables = tree[group].data_vars if group in tree.children else {}
        for name in sorted(map(str, variables)):
            if variables[name].dtype.kind == "f":
                digest.update(np.ascontiguousarray(variables[name].values, "<f8").data)
    return digest.hexdigest()


def _writable(group: xr.Dataset) -> xr.Dataset:
    """Return a group with text in place of the attributes and objects that netCDF cannot hold."""
    group = group.reset_index(
        [d for d, x in group.indexes.items() if x.nlevels > 1 and d in group.dims]
    ).copy()
    for name, variable in group.data_vars.items():
        if variable.dtype == object:
            group[name] = variable.fillna("").astype(str)
    holders: list[Any] = [group, *group.variables.values()]
    for holder in holders:
        holder.attrs = {
            key: value
            if type(value) in (str, int, float) or isinstance(value, np.number)
            else json.dumps(value, default=str)
            for key, value in holder.attrs.items()
        }
    return group


def save(result: Estimate, path: str | Path) -> None:
    """Write the file whole, or leave what was there."""
    forecaster, space = result.forecaster, result.forecaster.space
    header: dict[str, Any] = {
        "model": tomli_w.dumps(forecaster.model._to_dict()),
        "priors": Priors(forecaster.priors)._to_dict(),
        "start": forecaster.start,
        "init": forecaster.init,
        "built_in": result.forecaster.model._is_built_in,
        "loglik": result.loglik,
        "converged": result.converged,
        "notes": result.notes,
    }
    statistics = {
        name: ([f"{name}_{axis}" for axis in range(np.ndim(value))], value)
        for name, value in forecaster.statistics.items()
    }
    groups = {"data": forecaster.data._to_dataset(), "anchor": xr.Dataset(statistics)}
    if result.history is not None:
        first = len(forecaster.data) - forecaster.data._unfinished
        groups["added"] = result.history[first:]._to_dataset()
    if isinstance(result, Draws):
        header["users_model"] = result.users_model
        for name in result.idata.children.keys() & set(_OWN_GROUPS):
            raise ValueError(f"idata has a group {name!r}, which the file needs: rename it")
        groups |= {
            name: _writable(node.to_dataset()) for name, node in result.idata.children.items()
        }
    else:
        assert isinstance(result, PointEstimate)
        header |= {"estimated": result.estimated, "staged": result.stepwise}
        # The scaled vector too, since changing units and back can move the last digit.
        scaled = xr.DataArray(result.thetas[0], dims="entry")
        groups["estimate"] = space.draws(result.thetas[None]).assign(scaled=scaled)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "bayescaw_format": 4 if result.data._closes else 2 if result.data._is_regular else 3,
        "bayescaw_version": __version__,
        "result": json.dumps(header),
    }
    tree.attrs["checksum"] = _checksum(tree)
    write_netcdf(tree, path)


def _open(path: Path) -> xr.DataTree:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}")
    try:
        with path.open("rb") as file:
            check_hdf5(file)
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()
    except (PermissionError, MemoryError, ImportError):
        raise
    except Exception as error:  # damage surfaces as almost any exception of h5py or xarray
        raise DataError(f"{path} is damaged, or is not a netCDF file ({error})") from error


def is_saved_result(path: str | Path) -> bool:
    """Tell a saved result from a data file. One that cannot be opened counts by its suffix."""
    import h5py

    try:
        with h5py.File(path) as file:
            return "bayescaw_format" in file.attrs
    except OSError:
        return Path(path).suffix == ".nc" and Path(path).read_bytes()[:3] != b"CDF"


def read(path: str | Path, parse: Callable[[str], Bindable]) -> Estimate:
    """Read what `save` wrote; ``parse`` makes the model of its TOML. See `bayescaw.load`."""
    tree = _open(Path(path))
    version = tree.attrs.get("bayescaw_format")
    if version is None:
        raise DataError(f"{path} is not a saved bayescaw result. If it holds data, use bc.read.")
    if version not in range(1, FORMAT + 1):
        raise DataError(
            f"{path} has format {version}, from bayescaw {tree.attrs.get('bayescaw_version')}; "
            f"this is {__version__}, which reads formats up to {FORMAT}. Upgrade bayescaw."
        )
    intact = False
    try:
        if not (intact := _checksum(tree) == tree.attrs["checksum"]):
            raise ValueError("its numbers are not those that were saved")
        result = _rebuild(tree, parse)
        if "added" in tree.children:
            added = RealizedCov._from_dataset(tree["added"].to_dataset())
            again = version >= 4 and added.dates[0] == result.data.dates[-1]
            result = replace(result, history=joined(result.data[: -1 if again else None], added))
    except UnknownNameError as error:
        cause = str(error).removeprefix("The TOML text: ")
        raise DataError(f"{path} needs a class that is not imported: {cause}") from error
    except (KeyError, ValueError, TypeError) as error:
        if intact and not json.loads(tree.attrs["result"]).get("built_in", True):
            raise DataError(f"{path} {_CHANGED} ({error})") from error
        raise DataError(f"{path} is damaged: {error}") from error
    if not result.forecaster.model._is_built_in and not _scores_as_saved(result):
        raise DataError(f"{path} {_CHANGED}")
    return result


def _scores_as_saved(result: Estimate) -> bool:
    forecaster, saved = result.forecaster, result.loglik
    if isinstance(result, Draws):
        saved = result.idata["posterior"].attrs.get("first_draw_loglik", result.terms[0].sum())
    return bool(np.isclose(forecaster.pointwise(result.thetas[0]).sum(), saved, 1e-8, 1e-6))


def _rebuild(tree: xr.DataTree, parse: Callable[[str], Bindable]) -> Estimate:
    header = json.loads(tree.attrs["result"])
    data = RealizedCov._from_dataset(tree["data"].to_dataset())
    statistics = {str(name): value.values for name, value in tree["anchor"].data_vars.items()}
    forecaster = parse(header["model"])._bind(data, header["start"], header["init"], statistics)
    forecaster.priors = dict(Priors(header["priors"]))  # the defaults of the release that saved it
    common = (header["loglik"], header["converged"], tuple(header["notes"]))
    if "estimate" in tree.children:
        theta = np.asarray(tree["estimate"]["scaled"])[None]
        return PointEstimate(forecaster, theta, *common, header["estimated"], header["staged"])
    groups = {k: node.to_dataset() for k, node in tree.children.items() if k not in _OWN_GROUPS}
    users_model = header.get("users_model", False)
    thetas = parameter_draws(forecaster, groups["posterior"], users_model)
    thetas = thetas.reshape(-1, forecaster.space.size)
    return Draws(
        forecaster, thetas, *common, xr.DataTree.from_dict(groups), users_model
    ).completed()
