"""Draw squared error against time, a panel to a data set."""

COLOURS = {
    "fastoda": "#c1272d",
    "millipede": "#0072b2",
    "millipede-subset": "#56b4e9",
    "BayesBoom": "#009e73",
    "BAS": "#e69f00",
    "scaleBVS": "#7b3294",
}


def draw(points, path):
    import matplotlib.pyplot as plt  # asv imports this module without it

    names = points["data"].unique()
    figure, axes = plt.subplots(
        1, len(names), figsize=(2.5 * len(names) + 0.5, 3.1), squeeze=False, layout="constrained"
    )
    lines = {}
    for axis, name in zip(axes[0], names, strict=True):
        for sampler, own in points[points["data"] == name].groupby("sampler", sort=False):
            own = own.sort_values("seconds")
            (lines[sampler],) = axis.loglog(
                own["seconds"],
                own["error"],
                "o-",
                color=COLOURS.get(sampler, "#555555"),
                markersize=4,
            )
        axis.set(title=name, xlabel="seconds")
        axis.tick_params(which="minor", labelbottom=False, labelleft=False)
        axis.grid(alpha=0.25)
    axes[0, 0].set_ylabel("sum of squared PIP errors")
    figure.legend(
        lines.values(), lines.keys(), loc="outside lower center", ncols=len(lines), frameon=False
    )
    figure.savefig(path, dpi=110)
