"""Exact methods for one structure each."""
