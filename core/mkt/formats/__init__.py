"""Readers and writers of case formats, and atomic file output. `detect` chooses the reader for a path."""
