"""What is handed to colleagues: the tables and figures of fits, and the page that holds them."""
