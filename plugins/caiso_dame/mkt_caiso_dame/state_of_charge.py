"""State of charge (SOC) constraints for storage. The standard storage rule adds them; this sets CAISO's durations."""

from mkt.plugin import Case, Rule
from mkt_caiso_dame.products import ANCILLARY_SERVICES, FLEX, REGULATION, with_product_column
from mkt_caiso_dame.settings import DRAFT, caiso_settings, setting_keys


class StateOfCharge(Rule):
    """A storage resource's state of charge can sustain each award for that product's required duration."""

    id = "caiso_dame.state_of_charge"
    clause = f"{DRAFT}, 2"
    formula = (
        r"\underline E + \sum_{j \uparrow} \tau_j a_j / \eta^d \le e \le \bar E - \eta^c \sum_{j \downarrow} \tau_j a_j"
    )
    needs = ("storage",)
    before = ("reserve_offers",)
    settings = setting_keys("sustain_minutes", "regulation reserve flex")

    def mkt_prepare(self, case: Case) -> Case | None:
        if not case.fleet.is_storage.any():
            return None
        minutes, given = caiso_settings(case).sustain_minutes, case.array("products", "sustain_minutes").to_series()
        defaults = dict.fromkeys(ANCILLARY_SERVICES, minutes.reserve) | dict.fromkeys(REGULATION, minutes.regulation)
        defaults |= dict.fromkeys(FLEX, minutes.flex)
        blanks = {name: defaults[name] for name in given.index[given.isna()] if name in defaults}
        return with_product_column(case, "sustain_minutes", blanks)
