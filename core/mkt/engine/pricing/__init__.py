"""The pricing run, and the LMPs and ancillary service prices that its duals give."""
