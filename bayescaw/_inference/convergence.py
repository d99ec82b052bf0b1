"""Whether chains have converged, in numbers and in words."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._base.arrays import Array

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.005
DIAGNOSIS_LINES = 4  # that `diagnose` writes, and with which a posterior's notes begin


def entries(posterior: xr.Dataset) -> tuple[list[str], Array]:
    """Name each entry of each variable, and return their draws side by side."""
    labels, parts = list[str](), []
    for name, variable in posterior.data_vars.items():
        variable = variable.transpose("chain", "draw", ...)
        places = itertools.product(*(variable[dim].values for dim in variable.dims[2:]))
        labels += [f"{name}[{', '.join(map(str, at))}]" if at else str(name) for at in places]
        parts.append(variable.values.reshape(*variable.shape[:2], -1))
    return labels, np.concatenate(parts, axis=-1, dtype=float)


def mixing(labels: list[str], values: Array) -> pd.DataFrame:
    """Return each entry's effective sample sizes and R-hat."""
    import arviz as az

    draws = xr.Dataset({"x": (("chain", "draw", "entry"), values)})
    with np.errstate(invalid="ignore", divide="ignore"):  # a stuck chain has no variance
        columns = {f"ess_{how}": az.ess(draws, method=how)["x"].values for how in ("bulk", "tail")}
        columns["r_hat"] = az.rhat(draws)["x"].values if len(values) > 1 else np.nan
    return pd.DataFrame(columns, index=labels)


def diagnose(posterior: xr.Dataset, stats: xr.Dataset) -> tuple[bool, list[str]]:
    """Tell whether the chains converged, and say so in plain words. Constants are left out."""
    labels, values = entries(posterior)
    varies = (values != values[:1, :1]).any(axis=(0, 1))
    table = mixing(labels, values)[varies if varies.any() else slice(None)]
    diverged = (
        stats["diverging"].values if "diverging" in stats else np.zeros(values.shape[:2], bool)
    )
    r_hat, ess = table["r_hat"].fillna(np.inf), table["ess_bulk"].fillna(0)
    agree, enough = r_hat.max() < MOST_R_HAT, ess.min() > LEAST_ESS
    smooth = diverged.mean() < MOST_DIVERGENT
    converged = bool(agree and enough and smooth)
    return converged, [
        "Converged." if converged else "NOT CONVERGED.",
        "One chain cannot be checked against another: run at least two."
        if len(values) == 1
        else f"The chains {'agree' if agree else 'disagree'}: the largest R-hat is "
        f"{r_hat.max():.3f}, for {r_hat.idxmax()} (it should be below {MOST_R_HAT})."
        + ("" if agree else " Take more draws, or choose a lower order."),
        f"There are {'enough' if enough else 'too few'} independent draws: the smallest bulk ESS "
        f"is {ess.min():.0f}, for {ess.idxmin()} (it should be above {LEAST_ESS}).",
        f"{diverged.sum()} of {diverged.size} draws diverged ({diverged.mean():.2%}; it should be "
        f"under {MOST_DIVERGENT:.1%})." + ("" if smooth else " Try target_accept=0.99."),
    ]
