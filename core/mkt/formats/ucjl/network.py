"""The lines and contingencies of UnitCommitment.jl."""

import math
from collections.abc import Collection

from mkt.formats.tabular.json_fields import JsonNode
from mkt.formats.ucjl.fields import FieldReader, Row, Rows, name_in, section, varying_rows

LINES = "Transmission lines"
SUSCEPTANCE, REACTANCE = "Susceptance (S)", "Reactance (ohms)"
NORMAL, EMERGENCY, PENALTY = "Normal flow limit (MW)", "Emergency flow limit (MW)", "Flow limit penalty ($/MW)"
LINE_FIELDS = ("Source bus", "Target bus", SUSCEPTANCE, REACTANCE, NORMAL, EMERGENCY, PENALTY)
# The package's manual says "generators", and its reader "units".
OUTAGED_LINES, OUTAGED_UNITS = "Affected lines", ("Affected generators", "Affected units")
UNLIMITED_MW = 1e8
# Despite the units in their keys, the published files give susceptance in MW per degree, and reactance in per unit on
# 100 MVA.
MW_PER_DEGREE = 100 * math.pi / 180


def lines(root: JsonNode, reader: FieldReader) -> Rows:
    """Return the rows of `branches` and `branch_availability`."""
    members = section(root, LINES)
    if len(reader.buses) > 1 and not members:
        raise root.fault(f"no {LINES} join the {len(reader.buses)} buses. Add them, or put everything on one bus.")
    rows: Rows = {"branches": [], "branch_availability": []}
    key = _impedance_key(members.values(), reader)
    for name, line in members.items():
        reader.check_keys(line, LINE_FIELDS, LINES)
        normal, emergency = (reader.limits(line, limit, UNLIMITED_MW) for limit in (NORMAL, EMERGENCY))
        limits = {"limit_mw": normal[0], "emergency_limit_mw": emergency[0]}
        rows["branches"].append({"branch": name, **_line(line, key, reader), **limits})
        changes = varying_rows(limit_mw=normal, emergency_limit_mw=emergency)
        rows["branch_availability"] += [{"branch": name, **row} for row in changes]
    if members:
        reader.notes.assume(f"A line without a {NORMAL} or an {EMERGENCY} has no such limit")
        reader.notes.assume(
            "Flows are exact. UnitCommitment.jl drops PTDFs (shift factors) below 0.005 and LODFs below 0.001, so "
            "its flows and prices may differ a little"
        )
    return rows


def _impedance_key(members: Collection[JsonNode], reader: FieldReader) -> str:
    """Only ratios between lines set the flows, so all lines must be measured by the same field."""
    if all(SUSCEPTANCE in line for line in members) or not all(REACTANCE in line for line in members):
        return SUSCEPTANCE
    reader.notes.assume(f"Not every line has a {SUSCEPTANCE}, so the {REACTANCE} of each sets the flows")
    return REACTANCE


def _line(line: JsonNode, key: str, reader: FieldReader) -> Row:
    start, end = reader.bus(line["Source bus"]), reader.bus(line["Target bus"])
    if start == end:
        raise line["Target bus"].fault(f"both ends are at '{end}'. Correct one of them.")
    if (value := line[key].number()) == 0:
        raise line[key].fault("0 cannot be used. Give the line's value, or delete the line.")
    return {
        "from_bus": start,
        "to_bus": end,
        "reactance": MW_PER_DEGREE / value if key == SUSCEPTANCE else value,
        "penalty": reader.penalty(line[PENALTY]) if PENALTY in line else math.nan,
    }


def contingencies(root: JsonNode, reader: FieldReader) -> list[Row]:
    """Return the rows of `contingencies`."""
    branches, units = section(root, LINES), section(root, "Generators")
    rows = []
    for name, outage in section(root, "Contingencies").items():
        reader.check_keys(outage, (OUTAGED_LINES, *OUTAGED_UNITS), "Contingencies")
        outaged = [("branch", name_in(item, branches, "line")) for item in _listed(outage, OUTAGED_LINES)]
        outaged += [("resource", name_in(item, units, "generator")) for item in _listed(outage, *OUTAGED_UNITS)]
        if [column for column, _ in outaged] not in ([], ["branch"]):
            reader.notes.warn(
                f"{reader.origin}: some contingencies lose a generator or several lines, and mkt secures them as "
                "written. UnitCommitment.jl secures only the first line of each, so its cost may be lower."
            )
        rows += [{"contingency": name, column: element} for column, element in dict.fromkeys(outaged)]
    if rows:
        reader.notes.assume(
            "A line pays its penalty for an overload, and again for its worst after a contingency. UnitCommitment.jl "
            "charges only the larger of the two"
        )
    return rows


def _listed(outage: JsonNode, *keys: str) -> list[JsonNode]:
    return [item for key in keys if key in outage for item in outage[key].items()]
