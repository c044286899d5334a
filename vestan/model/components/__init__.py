"""The model's parts in NumPy: behaviour, reports, people and transmission."""
