"""Results: the files that keep them, and the reports that are made of them."""
