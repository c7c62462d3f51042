"""The checked problem, its rows, and the state of one solve."""
