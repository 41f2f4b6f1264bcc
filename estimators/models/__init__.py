"""Motion and measurement models: mathematics only, a residual and its Jacobian."""
