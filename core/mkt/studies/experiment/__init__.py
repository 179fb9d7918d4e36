"""Parameter sweeps over designs, cases, days and settings: `mkt experiment`."""
