"""Files of arrays, read by their own libraries: NumPy, Arrow, MATLAB, R and netCDF."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from bayescaw._readers.tables.damage import check_hdf5
from bayescaw._tools.errors import DataError
from bayescaw._tools.extras import optional
from bayescaw._tools.limits import require_memory


def _require(size: float) -> None:
    require_memory(16 * size, "Reading this file", "Save fewer assets or days")


def read_npy(file: Any) -> Any:
    """Read one NumPy array, never by unpickling."""
    npy = np.lib.format
    header = (
        npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise DataError(
            "it holds pickled Python objects, which could run code; save numbers as floats, "
            "names with .astype(str) and dates with .astype('datetime64[D]')"
        )
    _require(math.prod(shape))
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    return pd.DataFrame(array) if array.dtype.names else array


def read_npz(archive: zipfile.ZipFile) -> dict[str, Any]:
    """Read every array of an archive."""
    found = {}
    for member in archive.namelist():
        with archive.open(member) as file:
            found[member.removesuffix(".npy")] = read_npy(file)
    return found


def read_parquet(file: Any) -> pd.DataFrame:
    """Read a Parquet file."""
    from pyarrow import parquet

    content = parquet.ParquetFile(file)
    _require(content.metadata.num_rows * content.metadata.num_columns)
    return _frame(content.read(use_pandas_metadata=True))


def read_feather(file: Any) -> pd.DataFrame:
    """Read a Feather file, which is Arrow's own format."""
    from pyarrow import feather

    return _frame(feather.read_table(file))


def _frame(table: pa.Table) -> pd.DataFrame:
    table.validate(full=True)  # Arrow trusts a file's offsets, and would crash on damaged ones
    return table.to_pandas(date_as_object=False)


def read_mat(file: Any) -> dict[str, Any]:
    """Read a MATLAB file. The fields of a struct count as variables."""
    from scipy.io import loadmat, matlab

    if matlab.matfile_version(file)[0] == 2:
        return _read_hdf5(file)
    file.seek(0)
    found: dict[str, Any] = {}
    for name, value in loadmat(file, simplify_cells=True).items():
        if isinstance(value, matlab.MatlabOpaque):
            raise DataError(
                "it holds MATLAB objects (a table, datetime or string), which only MATLAB reads; "
                "save dates with datenum and names with cellstr"
            )
        if isinstance(value, dict):
            found |= {f"{name}.{field}": entry for field, entry in value.items()}
        elif not name.startswith("__"):
            found[name] = value
    return found


def _read_hdf5(file: Any) -> dict[str, Any]:
    """Read a version 7.3 MATLAB file: HDF5, with each array's axes reversed."""
    import h5py

    def convert(item: Any) -> Any:
        _require(item.size)
        array = np.squeeze(item[()].T)
        if item.attrs.get("MATLAB_class") == b"char":
            return np.squeeze(["".join(map(chr, row)) for row in np.atleast_2d(array)])
        if array.dtype.hasobject:
            return np.array([convert(root[reference]) for reference in array.ravel()])
        return array

    check_hdf5(file)
    with h5py.File(file, "r") as root:
        paths: list[str] = []
        root.visit(paths.append)
        return {
            path.replace("/", "."): convert(root[path])
            for path in paths
            if isinstance(root[path], h5py.Dataset) and not path.startswith("#")
        }


def read_r(file: Any) -> Any:
    """Read an rds or RData file, keeping the dates of Date, POSIXct, xts and zoo objects."""
    rdata = optional("rdata", "r", "Reading an R file")

    def moments(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
        zone = str(np.ravel(attributes.get("tzone", [""]))[0]) or "UTC"
        return pd.to_datetime(np.asarray(seconds, float), unit="s", utc=True).tz_convert(zone)

    def series(values: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
        frame = pd.DataFrame(values.to_pandas() if isinstance(values, xr.DataArray) else values)
        index = attributes["index"]
        if "xts" in attributes["class"] and not isinstance(index, pd.Index):
            index = moments(index, {"tzone": attributes.get(".indexTZ", [""]), **attributes})
        return frame.set_axis(pd.Index(index, name="date"))

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.asarray(days, float), unit="D"),
        "POSIXct": moments,
        "xts": series,
        "zoo": series,
    }
    content = file.read()
    extension = ".rda" if content.startswith(b"RD") else ".rds"
    with warnings.catch_warnings():
        # Classes such as tibble only wrap a list or array, which is all that is wanted.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
        parsed = rdata.parser.parse_data(content, extension=extension)
        _unname_dimensions(parsed.object)
        return rdata.conversion.convert(parsed, constructors)


def _unname_dimensions(root: Any) -> None:
    """Remove the names of an R array's dimensions where they repeat, which xarray cannot hold."""
    pending = [root]
    while pending:
        node = pending.pop()
        parts = node.value if isinstance(node.value, list | tuple) else []
        symbol = node.tag and (node.tag.referenced_object or node.tag).value
        if getattr(symbol, "value", None) == b"dimnames" and parts[0].attributes:
            names = [name.value for name in parts[0].attributes.value[0].value]
            if len(set(names)) < len(names) or any(a.value is None for a in parts[0].value):
                parts[0].attributes = None
        pending += [part for part in (*parts, node.attributes) if hasattr(part, "attributes")]


def read_netcdf(file: Any) -> xr.Dataset:
    """Read a netCDF file's root or, from a saved fit, the group that holds its data."""
    if file.read(3) == b"CDF":
        file.seek(0)
        return xr.load_dataset(io.BytesIO(file.read()), engine="scipy")
    check_hdf5(file)
    with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
        nodes = [node for node in tree.subtree if node.data_vars]
        ours = [node for node in nodes if "values" in node.data_vars and "notes" in node.attrs]
        dataset = (ours or nodes or [tree])[0].to_dataset()
        _require(dataset.nbytes / 8)
        return dataset.load()


READERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x93NUMPY": read_npy,
    b"PAR1": read_parquet,
    b"ARROW1": read_feather,
    b"FEA1": read_feather,
    b"MATLAB 5": read_mat,
    b"MATLAB 7": read_mat,
    b"\x89HDF": read_netcdf,
    b"CDF\x01": read_netcdf,
    b"CDF\x02": read_netcdf,
    b"X\n\0\0": read_r,
    b"RDX2\n": read_r,
    b"RDX3\n": read_r,
    b"RDA3\n": read_r,
}
