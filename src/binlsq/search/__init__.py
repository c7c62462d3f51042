"""The tree walk, the open nodes, branching, and what a search keeps."""
