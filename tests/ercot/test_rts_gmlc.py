"""Both ERCOT markets, with the IESO pack on top, on a day of the RTS-GMLC test system."""

import pytest

import mkt


@pytest.mark.parametrize("market", ["sced", "dam"])
def test_a_day_of_rts_gmlc_clears_and_passes_its_audit(market, shared, tmp_path):
    folder = shared / "data" / "rts_gmlc"
    settings = {"time.start": "2020-07-06", "time.days": 1, "ercot.market": market}
    result = mkt.solve(folder, ["ercot", "ieso_eop"], settings, gap=0.01)
    assert result.summary["status"] == "optimal"
    assert result.prices["lmp"].notnull().all()
    assert result.table("eop")["eop_mw"].notna().all()
    result.save(tmp_path)
    verdict = mkt.verify(folder, tmp_path)
    assert (bool(verdict), verdict.unaudited) == (True, [])
