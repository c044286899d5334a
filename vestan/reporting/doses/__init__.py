"""The response to dose in a challenge study: its tables and its figure."""
