"""This package analyses a model without changing it: bounds, curvature, coefficients and magnitudes."""
