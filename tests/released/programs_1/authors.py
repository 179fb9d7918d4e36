from pydantic import Field

from mkt.plugin import Market, Pack, Penalty, Rule, Section, Table


class Resources(Table):
    table = "resources"  # an existing table gains the column

    inverter: bool = Field(default=False, description="Whether it counts toward the share")


class Settings(Section):
    most: float = Field(default=1, ge=0, le=1, description="The greatest share of inverters")


class Share(Rule):
    """Inverters supply at most a share of all generation."""

    id = "wind_share.limit"
    clause = "An invented rule, 2.1"
    formula = r"\sum_{r \in I} p_{rt} \le s \sum_r p_{rt}"

    def mkt_constraints(self, market: Market) -> None:
        case = market.case
        inverter, generator = case.array("resources", "inverter", False), case.fleet.kind == "generator"
        beyond = market["energy"] * generator * (inverter - case.settings.of(Settings).most)
        market.add_constraints("inverter_share", beyond.sum("resource") <= 0)

    def mkt_penalties(self, market: Market) -> None:
        market.soften("inverter_share", Penalty.of(2000))


pack = Pack(
    name="wind_share", title="A limit on inverters", api=1, rules=(Share,), settings=Settings, tables=(Resources,)
)

from mkt.testing import assert_prices, assert_schedule, case, check_pack, sample_case, solve, unit

units = [unit("wind", (100, 0), inverter=True), unit("gas", (100, 40))]
result = solve(case(units, [100]), pack, settings={"wind_share.most": 0.75})
assert_schedule(result, {"wind": [75], "gas": [25]})
assert_prices(result, [0.25 * 40])  # a quarter of one more MW must come from gas

check_pack(pack, sample_case(inverter={"wind": True}), settings={"wind_share.most": 0.2})
