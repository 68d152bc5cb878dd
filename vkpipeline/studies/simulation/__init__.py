"""`simulate`: one fixed fleet on the weather of any years, summed by group and period."""
