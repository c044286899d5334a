"""What is done with fits, and what they are compared with."""
