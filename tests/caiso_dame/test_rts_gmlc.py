"""The whole pack on two hours of the RTS-GMLC test system."""

import mkt
from rts_caiso import with_every_product
from small import audit


def test_rts_gmlc_clears_through_the_repeated_hour_with_every_product_losses_and_mitigation(shared):
    """The benchmarks clear and audit whole days."""
    window = {
        "time.start": "2020-11-01T00:30",
        "time.intervals": 8,
        "time.minutes": 15,
        "time.timezone": "America/Los_Angeles",
    }
    case = with_every_product(shared / "data" / "rts_gmlc", window, rating=0.6)
    result = mkt.solve(case, ["caiso_dame", "ieso_eop"], gap=0.01)
    assert result.summary["status"] == "optimal"
    assert len(result.product_prices["price"].dropna("product", how="all")["product"]) == 8
    assert (result.table("losses")["ac"] == 1).all()
    assert "caiso_paths" in result.tables
    changes = result.commitment["on"].dropna("resource").diff("interval").any("resource")
    assert set(changes["interval"][changes].to_numpy()) <= {3, 7}
    assert result.table("eop")["eop_mw"].notna().all()
    audit(case, result)
