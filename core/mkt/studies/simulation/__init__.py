"""Rolling-horizon simulation of the day-ahead market and of real-time dispatch (SCED): `mkt simulate`."""
