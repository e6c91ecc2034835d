import numpy as np

from respgraph import Progress, Rates
from respgraph.nodes.sinks.tables import rows


def test_cells_are_rounded_exactly():
    near_ties = np.arange(5, 20_000, 10) / 1000
    rates = np.concatenate([near_ties, np.random.default_rng(0).normal(0, 30, 2000), [1e15 / 7, 1e307]])
    table = Rates.of(np.arange(len(rates)), rates, np.ones(len(rates)), "", Progress())
    assert [row[1] for row in rows(table)] == [round(rate, 2) for rate in rates.tolist()]
