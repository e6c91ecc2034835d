"""A sweep as a table and a verdict, the same in a terminal and in a report."""

import json
import math
from typing import Any

from respgraph.app.evaluation.tables import Table, figure, not_scored
from respgraph.app.sweep.ranking import CONFIDENCE, MEASURES, Ranking, Row, Score

NOTABLE_COVERAGE = 5.0  # percentage points


def shown(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def settings_of(row: Row) -> str:
    return " ".join(f"{key}={shown(value)}" for key, value in row.candidate.values.items())


def number(value: float, name: str, sign: str = "") -> str:
    """A value of the measure `name`."""
    decimals = 1 if MEASURES[name].is_share and name != "f1" else 2
    return figure(value, f"{{:{'+' if name == 'bias' else sign}.{decimals}f}}")


def _with_interval(score: Score, name: str, sign: str = "") -> str:
    value, low, high = (number(one, name, sign) for one in score)
    return f"{value} ({low} to {high})" if math.isfinite(score.low) else value


def title_of(name: str) -> str:
    return "% " * MEASURES[name].is_share + MEASURES[name].title


def ranked_table(ranking: Ranking, most: int | None = None) -> Table:
    """The first `most` rows, and the graph as it is."""
    by, keys, held = ranking.by, list(ranking.rows[0].candidate.values), bool(ranking.held_out)
    others = [name for name in MEASURES if name not in (by, "f1") and by != "f1"]
    rows = [
        (
            f"{place}{'*' * row.is_unchanged}",
            *map(shown, row.candidate.values.values()),
            *(_with_interval(scores[by], by) for scores in [row.choosing, row.held_out][: 1 + held]),
            *(number((row.held_out if held else row.choosing)[name].value, name) for name in others),
        )
        for place, row in enumerate(ranking.rows, 1)
        if most is None or place <= most or row.is_unchanged
    ]
    groups = [f"{len(ranking.choosing)} choosing", f"{len(ranking.held_out)} held out"][: 1 + held]
    title = f"Combinations for {ranking.unchanged.candidate.entry.label}, ranked by {title_of(by)}"
    return Table(title, ("rank", *keys, *groups, *map(title_of, others)), rows, 1 + len(keys))


def key(ranking: Ranking) -> list[str]:
    """How to read the table, and what is not in it."""
    lines = [f"* is the graph as it is. Brackets hold {CONFIDENCE:.0%} confidence intervals over subjects."]
    if ranking.held_out:
        lines.append(
            "Only the choosing subjects set the rank. The columns after them are of the held-out ones."
        )
    # What stops one combination from being scored on a record mostly stops all, so say it once.
    skipped = dict.fromkeys(one._replace(graph="") for one in ranking.evaluation.problems if not one.status)
    return lines + not_scored(skipped)


def verdict(ranking: Ranking) -> list[str]:
    best, before, by = ranking.rows[0], ranking.unchanged, ranking.by
    if best is before:
        return ["No combination beats the graph as it is on the choosing subjects."]
    lines = [f"Best: {settings_of(best)}"]
    if not ranking.held_out:
        return [*lines, "No subject was held out, so nothing shows that its gain is more than luck."]
    old, new = (number(row.held_out[by].value, by) for row in (before, best))
    change = _with_interval(ranking.change, by, "+")
    lines.append(f"On the held-out subjects, {title_of(by)} goes from {old} to {new}, a change of {change}.")
    if ranking.confirmed:
        lines.append("The gain is confirmed on subjects that had no part in the choice.")
    elif math.isnan(ranking.change.low):
        lines.append("The gain is not confirmed: too few subjects were held out to give an interval.")
    elif MEASURES[by].better * ranking.change.value > 0:
        lines.append("The gain is not confirmed: the interval includes no change, so it may be luck.")
    else:
        lines.append("The gain is not confirmed: the held-out subjects are no better off.")
    was, now = (row.held_out["coverage"].value for row in (before, best))
    if now < was - NOTABLE_COVERAGE:
        lines.append(f"It also gives fewer estimates: coverage falls from {was:.0f} % to {now:.0f} %.")
    return lines
