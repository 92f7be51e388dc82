"""Parameters that are estimated from few measurements: raised targets and the double loop (Ito and others 2018)."""
