"""The plain programs, which state the paper's models and nothing else."""
