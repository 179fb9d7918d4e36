"""The input data model, common to all markets: tables, settings, their validation, and the time horizon."""
