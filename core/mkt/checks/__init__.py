"""The tools for a rule's audit: `Audit` gives a result's numbers as arrays, and records faults.

The package `verification` runs the audits.
"""
