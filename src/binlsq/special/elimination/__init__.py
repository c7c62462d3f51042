"""Variable elimination, for unknowns that interact locally. See docs/structure.md."""
