"""The solver against answers in high precision, which share no code with it."""
