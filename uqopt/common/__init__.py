"""What every layer uses: array types, checks of arguments, and the guards against overflow."""
