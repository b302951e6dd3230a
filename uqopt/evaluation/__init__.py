"""The loop behind `Optimizer.run`, and the places where it evaluates."""
