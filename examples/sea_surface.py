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

basis = fastoda.Basis.from_training(recent, weights=area, local=True)
fit = fastoda.fit_field(basis, stations, seed=1)
print(basis, fit, sep="\n")

nino34 = (abs(sst.latitude) < 5) & (sst.longitude > 190) & (sst.longitude < 240)
index = fit.regional_average(nino34, weights=area, level=0.9)

figure, axes = plt.subplot_mosaic("abc;dde", figsize=(12, 6), layout="constrained")
winter = early.time.values[10]
colours = {"vmin": -2.4, "vmax": 2.4, "cmap": "RdBu_r"}
early.sel(time=winter).plot(ax=axes["a"], cbar_kwargs={"label": ""}, **colours)
fastoda.plot.field(fit, winter, ax=axes["b"], **colours)
fastoda.plot.field(fit, winter, "sd", ax=axes["c"], vmin=0, cmap="YlOrBr")
for key, title in zip(
    "abc", ["Truth, winter 1972/73 (°C)", "Reconstruction", "Its SD"], strict=True
):
    axes[key].set(title=title, xlabel="", ylabel="", facecolor="#d9d9d9")

years = early.time.dt.year
axes["d"].fill_between(years, index.lower, index.upper, alpha=0.3, label="90% interval")
axes["d"].plot(years, index.mean, label="reconstruction")
axes["d"].plot(
    years, early.where(nino34).weighted(area).mean(["latitude", "longitude"]), "k.", label="truth"
)
axes["d"].set(title="Niño 3.4 average (°C)", xticks=years[::2])
axes["d"].legend()
fastoda.plot.pips(fit, ax=axes["e"]).set(title="PIP of each component", xlabel="")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "sea_surface.png", dpi=80)
