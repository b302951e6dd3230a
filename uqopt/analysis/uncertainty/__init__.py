"""The uncertainty around a design: spread, sensitivity and the chance of failure."""
