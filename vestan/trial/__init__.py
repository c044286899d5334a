"""Reading, validating and describing a trial."""
