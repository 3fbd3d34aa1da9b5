"""The graph cut between seeds, from checked input to a labelling and its certificate."""
