"""What a plan of the look-ahead must value besides its own costs, and how it is solved."""
