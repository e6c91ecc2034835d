"""Each status has one meaning."""

import pandas as pd
import pytest

import respgraph
from respgraph.engine.graph_file import shipped_graphs
from respgraph.statuses import STATUSES


def test_rows_that_a_table_leaves_out_are_no_pause_in_breathing(cli):
    table = respgraph.read("sim", duration=150)["ecg"].to_pandas()
    table.columns = ["time_s", "ecg_mV"]
    table[~table.time_s.between(70, 100)].to_csv("log.csv", index=False)
    assert cli("run", "log.csv", "--out", "rates.csv").status == 0
    rates = pd.read_csv("rates.csv")
    assert set(rates.status[rates.time_s.between(80, 100)]) == {"not recorded"}
    assert "pause" not in set(rates.status)


@pytest.mark.parametrize("graph", sorted(shipped_graphs()))
def test_a_shipped_graph_uses_only_the_words_of_the_manual(signals, graph):
    troubled = signals("sim:duration_s=240,lead_off=[[80,100]],apnea=[[130,160]],walking=[[190,220]]")
    statuses = set(respgraph.run(graph, **troubled)["rates"].status)
    assert len(statuses) > 1 and statuses <= set(STATUSES)
