"""The DC network: topology, PTDFs and LODFs, N-1 contingency screening, and the AC power flow for losses."""
