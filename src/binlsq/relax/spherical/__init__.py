"""The ellipsoid that holds every better point. docs/search.md derives it."""
