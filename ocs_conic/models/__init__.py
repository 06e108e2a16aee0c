"""The problem, its result, and the verifier that stands between them."""
