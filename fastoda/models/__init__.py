"""One thin façade for each model: check, prepare, and hand over to the driver."""
