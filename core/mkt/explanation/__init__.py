"""Why a price is what it is, and why a resource was scheduled as it was: `mkt explain`."""
