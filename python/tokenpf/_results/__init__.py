"""What `solve()`, `simulate()` and `sample()` return."""
