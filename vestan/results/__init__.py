"""The Fit: summaries, diagnostics, saving and loading."""
