"""Models that stand in for the simulator. Only the module `kriging` loads scikit-learn."""
