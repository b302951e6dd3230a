"""The SQLite file: rows and plain trees. It knows no strategy and no engine."""
