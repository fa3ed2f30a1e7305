"""policy=trembling: the default for games with several moves."""
