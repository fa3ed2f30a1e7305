"""NashConv of a game with several moves, where a player may change all of its moves together."""
