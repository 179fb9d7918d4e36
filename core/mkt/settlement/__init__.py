"""Revenue, uplift (make-whole payments), lost opportunity cost and the two-settlement."""
