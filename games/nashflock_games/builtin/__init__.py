"""The built-in games, written through the same interface that a user has.

Payoffs are elementwise arithmetic in Python loops over players and items. Training maps them over large batches,
where XLA vectorises such arithmetic and is slow to sort or reduce along a short last axis.
"""
