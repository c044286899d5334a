"""The nodes that integrate over rates, shares and frailties, and their accuracy."""
