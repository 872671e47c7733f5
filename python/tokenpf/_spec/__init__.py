"""What a system is, and which questions it has. Nothing here solves one."""
