"""The tables of a result, and its folder on disk."""
