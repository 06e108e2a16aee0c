"""Strategies that propose plans, and the registry that names them."""
