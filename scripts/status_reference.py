"""Print docs/reference/statuses.md."""

from respgraph.statuses import STATUSES

print("""# Statuses

Each row of rates has a status: `ok`, or the reason why it has no rate. A gap in a signal has one of
the same words as its reason, and passes it on to the rows that it spoils.
Nodes from plugins may add words of their own.

| status | meaning | what to try |
|---|---|---|""")
for word, (meaning, advice) in STATUSES.items():
    print(f"| `{word}` | {meaning} | {advice} |")
