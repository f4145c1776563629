"""Stands in for a model that is slow to load: one JSON request a line in, one JSON reply a line out."""
import json
import sys

WEIGHTS = {"good": 1, "great": 2, "slow": -1, "broken": -2}
print("loaded")

for line in sys.stdin:
    words = json.loads(line)["text"].lower().split()
    print(json.dumps(sum(WEIGHTS.get(word, 0) for word in words)))
