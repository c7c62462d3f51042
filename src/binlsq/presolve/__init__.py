"""Reductions to a smaller problem, each with its postsolve."""
