"""Dantzig-Wolfe decomposition by column generation, and the self-scheduling subproblem of each resource."""
