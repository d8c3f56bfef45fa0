"""The door: the only place that knows pandas, polars, xarray or masks. It converts once."""
