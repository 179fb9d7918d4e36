"""Sequential clearing: one interval at a time, each with the previous interval's solution as its initial state."""
