"""Programs with cones or a convex Hessian: their continuous optimum, and outer approximation."""
