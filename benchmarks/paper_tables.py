"""Print the tables of the two papers' finished studies as Markdown.

    python benchmarks/paper_tables.py --ak FOLDER --published published_bic.csv --ggl FOLDER

The folders are those that ``bayescaw study`` wrote. The published file has a row per model of
Tables 3 to 8 of Anatolyev and Kobotaev (2015), with the columns in ``KEYS``, ``table`` and ``bic``.
``--losses`` names a file of their Tables 12 to 14, with the columns ``table``, ``Model``,
``Order``, ``period``, ``loss``, ``mean`` and ``pvalue``, in the words that this script prints.
"""

import argparse
from pathlib import Path

import pandas as pd

KEYS = ["long_run", "leverage_on", "switch", "structure", "leverage_structure", "p", "q"]
CLOSE = 0.5  # published BICs are rounded to whole numbers


def show(title, table, **formats):
    """Print a table; ``formats`` give the format of each column of fractions."""
    print(f"### {title}\n")
    print(f"| {' | '.join(map(str, table.columns))} |\n|{'---|' * table.shape[1]}")
    for row in table.to_dict("records"):
        cells = [
            "" if pd.isna(v) else format(v, formats.get(k, ".4g")) if isinstance(v, float) else v
            for k, v in row.items()
        ]
        print(f"| {' | '.join(map(str, cells))} |")
    print()


def read_fits(folder):
    """Return the fits, with the papers' names for them."""
    fits = pd.read_csv(folder / "fits.csv").rename(columns={"leverage_switch": "switch"})
    for key in KEYS[:5]:
        fits[key] = fits[key].fillna("none") if key in fits else "none"
    fits["long_run"] = fits["long_run"].str.lower()
    fits["Model"] = [paper_name(row) for row in fits.itertuples()]
    fits["Order"] = [
        "" if pd.isna(p) else f"({p:.0f},{q:.0f})"
        for p, q in zip(fits["p"], fits["q"], strict=True)
    ]
    return fits.set_index("model")


def paper_name(row):
    structure = {"none": "", "full": "Full ", "diagonal": "Diagonal "}[row.structure]
    if (row.structure, row.leverage_structure) == ("full", "diagonal"):
        structure = "Diagonal-switching "
    switch = "" if row.switch == "none" else f"{row.switch} "
    family = {"asset": "CTAW", "market": "MCTAW"}.get(row.leverage_on, row.family)
    return f"{structure}{switch}{'MIDAS-' * (row.long_run == 'midas')}{family}"


def show_failures(folder):
    failures = pd.read_csv(folder / "failures.csv")
    if len(failures):
        show("Failures", failures)


def in_sample(fits, published):
    both = fits.reset_index().merge(published, on=KEYS, suffixes=("", "_published"))
    both["gap"] = both["bic"] - both["bic_published"]
    rows = [
        {
            "Table": table,
            "Structure": structure,
            "Models": len(part),
            "Same size": int((part["n_params"] == part["n_params_published"]).sum()),
            "Lower": int((part["gap"] < -CLOSE).sum()),
            "Equal": int((part["gap"].abs() <= CLOSE).sum()),
            "Higher": int((part["gap"] > CLOSE).sum()),
            "Least": part["gap"].min(),
            "Median": part["gap"].median(),
            "Most": part["gap"].max(),
            "Not converged": int((~part["converged"]).sum()),
        }
        for (table, structure), part in both.groupby(["table", "structure"])
    ]
    formats = dict.fromkeys(("Least", "Median", "Most"), "+.1f")
    show("Tables 3-8: our BIC less the published one", pd.DataFrame(rows), **formats)

    groups = both.groupby("Model", sort=False)
    ours, theirs = (both.loc[groups[bic].idxmin()] for bic in ("bic", "bic_published"))
    best = ours[["Model", "Order"]].assign(BIC=ours["bic"])
    best["Published order"] = theirs["Order"].to_numpy()
    best["Published BIC"] = theirs["bic_published"].to_numpy()
    show("Table 9: the best order of each model", best, BIC=".0f")
    return both


def with_names(table, fits):
    return table.join(fits[["Model", "Order"]], on="model")


def loss_table(losses, names, orders):
    """Put each period and loss side by side, as the mean and its confidence-set p-value."""
    losses = losses[losses["loss"].isin(names)]
    cells = [
        f"{row.mean:.4g} ({row.pvalue:.2f})" + (f" {row.Order}" if orders else "")
        for row in losses.itertuples()
    ]
    wide = losses.assign(cell=cells, column=losses["loss"].map(names) + ", " + losses["period"])
    index = ["Model"] if orders else ["Model", "Order"]
    return wide.pivot_table("cell", index, "column", "first", sort=False).reset_index()


def beside_published(folder, fits, published):
    """Set each published loss and p-value beside ours, for the same model and order."""
    ours = with_names(pd.read_csv(folder / "losses.csv"), fits)
    both = published.merge(ours, on=["Model", "Order", "period", "loss"], suffixes=("_AK", ""))
    both["error"] = (both["pvalue"] - both["pvalue_AK"]).abs()
    table = both.groupby(["table", "period", "loss"], as_index=False).agg(
        models=("mean", "count"),
        ours=("mean", "median"),
        published=("mean_AK", "median"),
        error=("error", "mean"),
    )
    title = "Tables 12-14: median losses, and the mean absolute error of the p-values"
    show(f"{title} ({both['error'].mean():.3f} in all)", table, error=".2f")


def anatolyev_kobotaev(folder, published, losses_published, every):
    fits = read_fits(folder)
    print(f"## Anatolyev and Kobotaev (2015): {len(fits)} models\n")
    both = in_sample(fits, pd.read_csv(published))
    ranking = with_names(pd.read_csv(folder / "ranking.csv"), fits)
    ranking["Rank on own days"] = ranking["model"].map(fits["bic"].rank()).astype(int)
    ranking = ranking.rename(columns={"rank": "Rank", "n_params": "Parameters", "bic": "BIC"})
    shown = ["Rank", "Model", "Order", "Parameters", "BIC", "Rank on own days"]
    title = f"The best order of each model on the same {ranking['nobs'].iloc[0]} days"
    show(title, ranking.drop_duplicates("Model")[shown], BIC=".0f")

    names = {"stein": "Stein", "frobenius": "Frobenius", "utility_foresight": "Economic"}
    for title, file, orders in (
        ("Tables 12-13: the best order out of sample; mean loss (p-value)", "best_losses", True),
        ("Table 14: the order that BIC chose; mean loss (p-value)", "best_orders_losses", False),
    ):
        losses = with_names(pd.read_csv(folder / f"{file}.csv"), fits)
        show(title, loss_table(losses, names, orders))

    if losses_published:
        beside_published(folder, fits, pd.read_csv(losses_published))

    counts = pd.read_csv(folder / "confidence_sets.csv").query("loss in @names")
    bands = counts.filter(like="%").astype(str).agg("/".join, axis=1)
    counts = counts.assign(bands=bands, loss=counts["loss"].map(names))
    wide = counts.pivot_table("bands", ["period", "loss"], "category", "first", sort=False)
    show("Table 15: models by p-value, in fifths from 0 to 1", wide.reset_index())
    if every:
        shown = ["Model", "Order", "n_params", "bic", "bic_published", "LM_min", "lm20_min"]
        shown += ["LM_median", "lm20_median", "converged"]
        show("Every model", both[shown], bic=".1f", LM_min=".2f", LM_median=".2f")
    show_failures(folder)


def golosnoy_gribisch_liesenfeld(folder):
    fits = read_fits(folder)
    print(f"## The design of Golosnoy, Gribisch and Liesenfeld (2010): {len(fits)} models\n")
    tests = pd.read_csv(folder / "residual_tests.csv")
    fits["F-tests rejected at 1%"] = (tests["F"] < 0.01).groupby(tests["model"]).sum()
    names = {"n_params": "Parameters", "loglik": "Loglik", "bic": "BIC"}
    names |= {"mean_eigenvalue": "Psi1", "variance_eigenvalue": "Psi2"}
    table = fits[fits["family"].isin(["CAW", "HAR"])].rename(columns=names)
    shown = ["Model", "Order", *names.values(), "F-tests rejected at 1%"]
    show("Tables 2 and 4", table[shown], Loglik=".1f", BIC=".1f", Psi1=".3f", Psi2=".3f")

    losses = pd.read_csv(folder / "losses.csv").query("loss == 'frobenius_norm'")
    table = fits[["Model", "Order"]].copy()
    for horizon, part in losses.set_index("model").groupby("horizon"):
        stars = part["pvalue"].gt(0.1).map({True: r"\*", False: ""})
        table[f"h = {horizon}"] = part["mean"].map("{:.3f}".format, na_action="ignore") + stars
    table["Refits not converged"] = losses.groupby("model")["not_converged"].first()
    show(r"Table 6: mean Frobenius norm of the error (\* in the 90% confidence set)", table)
    show_failures(folder)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ak", type=Path, help="the folder of Anatolyev and Kobotaev's study")
    parser.add_argument("--published", type=Path, help="their published BICs")
    parser.add_argument("--losses", type=Path, help="their published losses and p-values")
    parser.add_argument("--every", action="store_true", help="also list each of their models")
    parser.add_argument("--ggl", type=Path, help="the folder of Golosnoy et al.'s study")
    args = parser.parse_args(argv)
    if not (args.ak or args.ggl) or bool(args.ak) != bool(args.published):
        parser.error("give --ak with --published, or --ggl, or all three")
    if args.ak:
        anatolyev_kobotaev(args.ak, args.published, args.losses, args.every)
    if args.ggl:
        golosnoy_gribisch_liesenfeld(args.ggl)


if __name__ == "__main__":
    main()
