"""Fitting a model to data, and the errors of the fit."""
