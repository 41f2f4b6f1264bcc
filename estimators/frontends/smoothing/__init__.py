"""What a filter records as it runs, and the factors that the batch smoother makes of that."""
