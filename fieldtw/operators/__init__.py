"""Polynomials in the field operators: normal order, Weyl symbols, and what the names in a text mean."""
