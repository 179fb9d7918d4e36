"""The market-neutral case: tables, settings, their validation, and time."""
