"""What a table in the standard form is refused for, and what it is warned of."""
