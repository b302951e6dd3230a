"""The store: one SQLite file that holds a run."""
