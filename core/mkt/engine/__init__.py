"""Solve and price a built model. `clearing` runs the SCUC, the SCED and the pricing run in turn."""
