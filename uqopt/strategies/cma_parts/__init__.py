"""The parts that `CMAES` and `SurrogateCMAES` are made of."""
