"""The parts that `EGO` is made of."""
