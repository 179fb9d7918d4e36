"""Sequential clearing: one interval at a time, each from where the last one ended."""
