"""Fair shares of a community's cost, from what each coalition of members would pay on its own."""
