import mkt

result = mkt.solve("my_case", plugins=["ercot"], settings={"ercot.version": "2025"})
print(result.prices["lmp"].sel(bus="harbour").max().item())  # xarray
print(result.table("flows").head())  # pandas
assert result.summary["status"] == "optimal"
