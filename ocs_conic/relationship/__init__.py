"""Relationships among individuals, from a pedigree, markers or a given matrix."""
