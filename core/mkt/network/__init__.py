"""The transmission network.

`dc_power_flow` solves the DC power flow, `ptdf` computes PTDFs (shift factors), and `grid` gives both as arrays.
`lodf` computes LODFs, `islanding` finds the outages that split the network, and `contingencies` does N-1 and N-k
contingency screening. `ac_power_flow` solves the AC power flow, from which `losses` takes marginal loss factors.
"""
