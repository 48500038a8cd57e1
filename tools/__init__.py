"""Tools that test and illustrate the manual, and that make and publish the stored results behind its tables."""
