"""The best design when its inputs are uncertain."""
