"""How good the plans are, in simulated networks."""
