"""Primal heuristics, which find points."""
