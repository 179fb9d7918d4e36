"""Readers and writers. `detect` picks the reader of a path."""
