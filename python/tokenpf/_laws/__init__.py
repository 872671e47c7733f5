"""Time laws and count laws, and how their distributions come from transforms."""
