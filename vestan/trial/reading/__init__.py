"""From a file's cells, in a study's own terms, to the standard form."""
