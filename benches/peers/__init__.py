"""Other solvers of the product's problem, and a score that is the same for all."""
