"""Running: the log of runs, the work in hand, and what links them to a search and to a store."""
