"""The largest Lyapunov exponent."""
