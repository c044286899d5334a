"""The file formats. Each gives a table of text, and none interprets a cell."""
