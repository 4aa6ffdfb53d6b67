"""The limit equation with noise, ∂μ/∂t + ∂((P[μ] + K) μ)/∂x = D ∂²μ/∂x², in one dimension."""
