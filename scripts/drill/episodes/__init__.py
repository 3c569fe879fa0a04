"""The random drill. An episode draws a set-up, a plot, an owner and an errand, and the oracle judges what follows."""
