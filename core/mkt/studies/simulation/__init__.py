"""Rolling-horizon simulation of a day-ahead market, and of real time after it: `mkt simulate`."""
