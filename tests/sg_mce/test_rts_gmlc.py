"""The pack on the public RTS-GMLC test system."""

import mkt
from small import audit


def test_an_evening_of_rts_gmlc_clears_with_losses_and_risk_and_passes_its_audit(shared):
    """The benchmarks clear and audit whole days."""
    case = mkt.read(
        shared / "data" / "rts_gmlc", {"time.start": "2020-07-06T17:00", "time.intervals": 4, "time.minutes": 30}
    )
    result = mkt.solve(case, ["sg_mce", "ieso_eop"])
    assert result.summary["status"] == "optimal"
    system, reserve = result.table("sg_system"), result.table("sg_reserve")
    assert (system["loss_mw"] / system["load_mw"]).between(0.005, 0.05).all()
    assert (system["generation_mw"] > system["load_mw"]).all()
    # Contingency reserve covers one and a half times the largest output.
    largest = result.schedule["mw"].sel(product="energy").max("resource").to_numpy()
    assert (reserve["risk_mw"] >= 1.5 * largest - 1e-4).all()
    assert result.table("eop")["eop_mw"].notna().all()
    audit(case, result)
