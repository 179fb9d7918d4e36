"""Solves and prices a built model. `clearing` calls the subpackages in turn."""
