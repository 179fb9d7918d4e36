"""Unit commitment instances of the pglib-uc benchmark library."""
