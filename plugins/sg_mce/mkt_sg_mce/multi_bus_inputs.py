"""Input checks for the tables that spread one resource over several buses: `sg_units` and `sg_load_nodes`."""

from collections.abc import Iterator

from mkt.plugin import Case, faulty_rows

SUM_TOLERANCE = 1e-6


def contingency_errors(case: Case, table: str) -> Iterator[str]:
    """Refuse an N-1 outage of such a resource: the core would apply it at the resource's own bus, which is unused."""
    outaged = case.table("contingencies")["resource"].isin(case.table(table)["resource"])
    advice = (
        f"'{{resource}}' is spread over the buses of {table}, so its outage cannot be modelled at one bus. "
        "State the post-contingency limit as an interface (D.20.1.1)."
    )
    enforced = case.settings.network.contingencies != "none"
    yield from faulty_rows(case, "contingencies", outaged & enforced, "resource", advice)


def proportion_errors(case: Case, table: str, clause: str) -> Iterator[str]:
    """Yield an error for each resource whose proportions do not add up to 1."""
    for resource, rows in case.table(table).groupby("resource", sort=False):
        if abs((total := rows["proportion"].sum()) - 1) > SUM_TOLERANCE:
            where = case.cell(table, rows.index[0], "proportion")
            yield f"{where}: the proportions of '{resource}' add up to {total:.7g} ({clause}). Make them add up to 1."
