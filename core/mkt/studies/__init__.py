"""Many runs: rolling-horizon simulations, experiments and comparisons."""
