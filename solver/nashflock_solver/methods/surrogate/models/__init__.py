"""The kinds of model that are fitted to plays, and the choice among them."""
