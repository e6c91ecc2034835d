"""The report of a sweep."""

from pathlib import Path

import numpy as np

from respgraph.app.evaluation.tables import Table, failures
from respgraph.app.report import page
from respgraph.app.sweep import tables
from respgraph.app.sweep.ranking import Ranking

PLOTTED_ROWS = 30


def write_sweep_page(path: Path, ranking: Ranking) -> None:
    parts = [*map(page.paragraph, tables.verdict(ranking)), page.heading("Scores and their intervals")]
    parts += [_intervals(ranking), page.table(tables.ranked_table(ranking))]
    parts += map(page.paragraph, tables.key(ranking))
    if failed := failures(ranking.evaluation):
        parts += [page.heading("Failures"), *map(page.paragraph, failed)]
    parts.append(page.table(_by_subject(ranking)))
    graph = ranking.unchanged.candidate.entry.label
    page.write_page(path, f"Sweep of {graph} on {ranking.evaluation.folder}", parts)


def _intervals(ranking: Ranking) -> str:
    rows = [row for place, row in enumerate(ranking.rows) if place < PLOTTED_ROWS or row.is_unchanged]
    groups = {"choosing": ranking.choosing, "held-out": ranking.held_out}
    plot, axes = page.rows_figure(len(rows), 1 + bool(ranking.held_out))
    axes[-1].sharex(axes[0])
    for one, (group, subjects) in zip(axes, groups.items(), strict=False):
        for place, row in enumerate(rows):
            value, low, high = (row.choosing if group == "choosing" else row.held_out)[ranking.by]
            colour = page.ORANGE if row.is_unchanged else page.BLUE
            one.plot([low, high], [place, place], color=colour)
            one.plot(value, place, "o", color=colour)
            if row.is_unchanged and np.isfinite(value):
                one.axvline(value, color=colour, linestyle=":", linewidth=1)
        one.set_xlabel(f"{tables.title_of(ranking.by)}, {len(subjects)} {group} subjects")
    names = [
        ", ".join(map(tables.shown, row.candidate.values.values())) + " *" * row.is_unchanged for row in rows
    ]
    key = page.paragraph(f"Values of {', '.join(rows[0].candidate.values)}. Orange is the graph as it is.")
    return key + page.named_rows(names, plot, "Each combination's score with its confidence interval")


def _by_subject(ranking: Ranking) -> Table:
    before, after, by = ranking.unchanged.by_subject, ranking.rows[0].by_subject, ranking.by
    rows = [
        (
            name,
            "held out" if name in ranking.held_out else "choosing",
            *(tables.number(scores[name], by) for scores in (before, after)),
            tables.number(after[name] - before[name], by, "+"),
        )
        for name in [*ranking.held_out, *ranking.choosing]
    ]
    return Table(
        f"By subject: {tables.title_of(by)}", ("subject", "group", "as it is", "best", "change"), rows, 2
    )
