"""Stands for a simulator in any language: it reads one JSON line for each play, and writes one back."""

import json
import sys

for line in sys.stdin:
    play = json.loads(line)
    quantities = [action[0] for action in play["actions"]]
    price = max(1 - sum(quantities), 0)
    profits = [(price - cost) * quantity for cost, quantity in zip(play["state"]["costs"], quantities, strict=True)]
    print(json.dumps({"payoffs": profits}), flush=True)
