"""Constants of HiGHS that highspy does not export."""

import re
import threading

import highspy

from mkt.engine.backends.highs import PresolveRule, run_in_threads

LOG_DEV_LEVEL_INFO = 1  # The option log_dev_level: 0 is none, 1 info, 2 detailed and 3 verbose.


def test_presolve_rule_bits_have_the_names_in_the_highs_log(tmp_path):
    highs, log = highspy.Highs(), tmp_path / "highs.log"
    options = {
        "log_to_console": False,
        "log_file": str(log),
        "presolve_rule_logging": True,
        "log_dev_level": LOG_DEV_LEVEL_INFO,
        "presolve_rule_off": sum(PresolveRule),
    }
    for name, value in options.items():
        assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk
    x, y = highs.addVariable(0, 1), highs.addVariable(0, 1)
    highs.addConstr(x + y >= 1)
    run_in_threads([lambda: highs.minimize(x + 2 * y)], threading.Event())
    highs.setOptionValue("log_file", "")  # Closes the log.

    # For example: "Rule 12 (set bit 12 =    4096): Aggregator".
    listed = re.findall(r"Rule +\d+ \(set bit +\d+ = +(\d+)\): (.+)", log.read_text())
    names = {int(bit): name.strip().upper().replace(" ", "_") for bit, name in listed}
    assert {rule.name: names.get(rule.value) for rule in PresolveRule} == {
        rule.name: rule.name for rule in PresolveRule
    }
