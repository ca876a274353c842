"""The computed figures of Malarich and Rieker (2021), and two that it leaves to its sequel."""
