"""NashConv of any strategy profile that can be sampled."""
