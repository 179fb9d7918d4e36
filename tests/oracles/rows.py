"""Look-ups in a plain case: a dict of `settings` by dotted key, and of tables as lists of dict rows.

A blank cell is a key that the row lacks.
"""


def setting(case, key, default):
    return case.get("settings", {}).get(key, default)


def select(case, table, **cells):
    rows = list(case.get(table, []))
    for column, cell in cells.items():
        rows = [row for row in rows if row.get(column) == cell]
    return rows


def in_interval(rows, t):
    """Return the rows for interval `t`, or failing those the rows for every interval."""
    return [row for row in rows if row.get("interval") == t] or [row for row in rows if "interval" not in row]


def changed(row, changes, column, t, default=None):
    """Return a cell of `row`, unless one of `changes` replaces it in interval `t`."""
    return [*in_interval([change for change in changes if column in change], t), row][0].get(column, default)


def bus_of(row):
    return row.get("bus", "system")


def buses(case):
    names = [bus_of(row) for table in ("buses", "resources", "demand") for row in case.get(table, [])]
    names += [row[end] for row in case.get("branches", []) for end in ("from_bus", "to_bus")]
    return list(dict.fromkeys(names))


def branches_in_service(case):
    return [row for row in case.get("branches", []) if row.get("in_service", True)]


def demand(case, bus, t):
    return sum(row["mw"] for row in in_interval([row for row in case.get("demand", []) if bus_of(row) == bus], t))


def offer(case, resource, product, t):
    """Return the blocks as `[(up_to_mw, price), ...]`."""
    rows = [row for row in select(case, "offers", resource=resource) if row.get("product", "energy") == product]
    return sorted((row["up_to_mw"], row["price"]) for row in in_interval(rows, t))
