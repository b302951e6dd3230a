"""The question that is asked of the runs: variables, constraints, and how outcomes rank."""
