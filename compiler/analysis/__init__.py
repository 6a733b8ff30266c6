"""What can be worked out about a model without changing it: bounds, curvature, coefficients and sizes."""
