"""One panel's view of the draws from a PyMC model that nests several."""

import xarray as xr

from bayescaw._tools.errors import listing

_OTHER = "other::"  # before a name of the rest of the model that the panel has too


def panel_names(posterior: xr.Dataset) -> list[str]:
    """List the nested models that have draws."""
    return sorted({str(name).rpartition("::")[0] for name in posterior} - {""})


def of_panel(groups: dict[str, xr.Dataset], name: str) -> dict[str, xr.Dataset]:
    """Return the groups with a nested model's variables and dimensions under their plain names."""
    prefix, names = f"{name}::", {str(k) for x in groups.values() for k in (*x.variables, *x.dims)}
    renamed = {k: k.removeprefix(prefix) for k in names if k.startswith(prefix)}
    if not renamed:
        nested = panel_names(groups["posterior"])
        raise ValueError(
            f"These draws have no nested model {name!r}. "
            + (f"They have {listing(nested)}." if nested else "They have none: leave out name.")
        )
    renamed |= {k: _OTHER + k for k in names.intersection(renamed.values())}
    return {
        key: group.rename({k: new for k, new in renamed.items() if k in group or k in group.dims})
        for key, group in groups.items()
    }
