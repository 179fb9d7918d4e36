"""What a rule's audit is written with: `Audit` gives a result's numbers as arrays, and records faults.

`verification` runs it.
"""
