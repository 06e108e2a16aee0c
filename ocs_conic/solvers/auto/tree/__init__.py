"""Branch and bound for whole-number plans, over either of two compiled relaxations."""
