"""MATPOWER `.m` cases."""
