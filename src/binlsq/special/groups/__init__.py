"""Items dealt into groups, each of which wants certain sums of its members' features."""
