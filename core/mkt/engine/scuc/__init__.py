"""Security-constrained unit commitment (SCUC): LP relaxation, diving, and restricted and full MILPs."""
