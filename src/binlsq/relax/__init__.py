"""Relaxations, which give lower bounds."""
