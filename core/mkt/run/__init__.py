"""One run from end to end. `api` has `mkt.solve`, and is the place to start reading."""
