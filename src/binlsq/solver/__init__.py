"""The strategy table, and the scheduler that follows it."""
