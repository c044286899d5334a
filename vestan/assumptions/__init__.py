"""Whether a trial contradicts the model fitted to it: docs/guides/checks.md."""
