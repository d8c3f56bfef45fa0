"""Reconstruct twenty winters of Pacific sea-surface temperature from 25 stations each.

python examples/sea_surface.py maps.png
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from eofs.examples import example_data_path

import fastoda

sst = xr.load_dataset(example_data_path("sst_ndjfm_anom.nc"))["sst"]
early, recent = sst[:20], sst[20:]
area = np.cos(np.deg2rad(sst.latitude))

# Stand in for the historical record: a long table with other stations in each winter.
stations = (
    early.to_dataframe("value").dropna().groupby("time").sample(25, random_state=1).reset_index()
)

basis = fastoda.Basis.from_training(recent, weights=area)
fit = fastoda.fit_field(basis, stations, seed=1)
print(basis, fit, sep="\n")

nino34 = (abs(sst.latitude) < 5) & (sst.longitude > 190) & (sst.longitude < 240)
index = fit.regional_average(nino34, weights=area, level=0.9)

figure, axes = plt.subplot_mosaic("abc;dde", figsize=(12, 6), layout="constrained")
winter = early.time.values[10]
for key, field, title in [
    ("a", early, "Truth, winter 1972/73 (°C)"),
    ("b", fit.mean, "Reconstruction"),
]:
    field.sel(time=winter).plot(
        ax=axes[key], vmin=-2, vmax=2, cmap="RdBu_r", cbar_kwargs={"label": ""}
    )
    axes[key].set(title=title, xlabel="", ylabel="")
fit.sd.sel(time=winter).plot(ax=axes["c"], vmin=0, cbar_kwargs={"label": ""})
axes["c"].set(title="Its standard deviation", xlabel="", ylabel="")
for key in "bc":
    axes[key].plot(
        *stations.loc[stations["time"] == winter, ["longitude", "latitude"]].to_numpy().T, "k."
    )

years = early.time.dt.year
axes["d"].fill_between(years, index.lower, index.upper, alpha=0.3, label="90% interval")
axes["d"].plot(years, index.mean, label="reconstruction")
axes["d"].plot(
    years, early.where(nino34).weighted(area).mean(["latitude", "longitude"]), "k.", label="truth"
)
axes["d"].set(title="Niño 3.4 average (°C)", xticks=years[::2])
axes["d"].legend()
figure.colorbar(
    axes["e"].pcolormesh(years, fit.pip.component + 1, fit.pip.T, vmin=0, vmax=1, cmap="Greys")
)
axes["e"].set(title="PIP of each component", xticks=years[::4])
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "sea_surface.png", dpi=80)
