"""Security-constrained economic dispatch (SCED): the LP that is left when the commitment is fixed."""
