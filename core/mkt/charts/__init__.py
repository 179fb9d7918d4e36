"""The charts of a result, as plotly JSON. The HTML report embeds them, and `Result.plot` wraps them in figures."""

from collections.abc import Callable

from mkt.charts import fleet, network, prices
from mkt.charts.drawing import Chart
from mkt.errors import InputError, suggest
from mkt.explanation.queries import highest_lmp_interval, interval_index
from mkt.results.tables import ResultTables

OVER_TIME: dict[str, Callable[[ResultTables], Chart | None]] = {
    "prices": prices.lmp_over_time,
    "bus_prices": prices.lmp_by_bus,
    "dispatch": fleet.dispatch,
    "commitment": fleet.commitment,
    "product_prices": prices.product_prices_over_time,
    "awards": fleet.awards,
    "settlement": fleet.settlement,
}
OF_ONE_INTERVAL: dict[str, Callable[[ResultTables, int], Chart | None]] = {
    "offer_stack": fleet.offer_stack,
    "network": network.one_line_diagram,
}


def build_chart(result: ResultTables, name: str, interval: int | str | None = None) -> Chart | None:
    """Return a chart by name, or None if the result has no data for that chart."""
    if name in OF_ONE_INTERVAL:
        return OF_ONE_INTERVAL[name](
            result, highest_lmp_interval(result) if interval is None else interval_index(result, interval)
        )
    if name not in OVER_TIME:
        raise InputError(f"There is no chart '{name}'. {suggest(name, [*OVER_TIME, *OF_ONE_INTERVAL])}")
    if interval is not None:
        raise InputError(f"The chart '{name}' shows the whole horizon. Leave out the interval.")
    return OVER_TIME[name](result)
