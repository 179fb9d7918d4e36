"""Tolerant reading of CSV, .xlsx, TOML and JSON files, with errors that name the file, row and column."""
