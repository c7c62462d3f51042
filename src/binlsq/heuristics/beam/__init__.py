"""The paper's recursion, keeping several partial solutions."""
