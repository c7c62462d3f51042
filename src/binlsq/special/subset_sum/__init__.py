"""Lattice enumeration and meeting in the middle, for few equations. See docs/wide.md."""
