"""Branch and bound for whole-number plans, on a simplex that knows the lattice of every square."""
