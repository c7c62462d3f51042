"""Factorisations, triangular solves, Gram matrices, sparse lines and basis reduction."""
