"""A graph as a block diagram, in Mermaid or SVG."""

import re
from html import escape
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

import networkx as nx

from respgraph.engine.graph import Graph
from respgraph.io.output import Kind, head

BOX_HEIGHT, ROW_STEP, COLUMN_GAP, CHARACTER_WIDTH, MARGIN = 42, 62, 44, 7.4, 16
COLOURS = {"Signal": "#1f6fb2", "Events": "#c2571a", "Spectra": "#7b4fb0", "Rates": "#23824a"}
_SVG_START = rb'<svg [^>]* font-size="12" text-anchor="middle">\r?\n<rect width="100%"'
SVG = Kind("an SVG diagram", (".svg",), lambda path: re.match(_SVG_START, head(path)) is not None)
MERMAID = Kind(
    "a Mermaid diagram",
    (".mmd", ".mermaid", ".md", ".txt"),
    lambda path: re.match(rb"flowchart LR\r?\n    n0\W+", head(path)) is not None,
)


class Link(NamedTuple):
    start: str
    end: str
    port: str  # of the start; empty if it is the only one
    kind: str


class Box(NamedTuple):
    x: float
    y: float
    width: float


def links(graph: Graph) -> list[Link]:
    kinds = {stream: kind.__name__ for spec in graph.nodes for stream, kind in spec.streams.items()}
    return [
        Link(stream.node, spec.name, "" if stream.port == "out" else stream.port, kinds[stream])
        for spec in graph.nodes
        for stream in dict.fromkeys(spec.reads)
    ]


def layout(graph: Graph) -> tuple[dict[str, Box], dict[Link, list[tuple[float, float]]]]:
    """Top-left corners of the nodes, in columns by depth, and the points that each link passes through.

    A link that skips columns gets a slot in each, so that it runs behind no box.
    """
    column = {name: i for i, names in enumerate(nx.topological_generations(graph.links)) for name in names}
    widths = {s.name: CHARACTER_WIDTH * max(len(s.name), len(s.type.type_name)) + 18 for s in graph.nodes}
    parents: dict[str, list[str]] = {spec.name: [] for spec in graph.nodes}
    routes = {}
    for link in links(graph):
        slots = {f"{link.start}.{link.port}.{i}": i for i in range(column[link.start] + 1, column[link.end])}
        column |= slots
        routes[link] = [link.start, *slots, link.end]
        for before, name in pairwise(routes[link]):
            parents.setdefault(name, []).append(before)
    boxes: dict[str, Box] = {}
    x = float(MARGIN)
    for index in range(max(column.values()) + 1):
        wanted = {
            n: fmean([boxes[p].y for p in parents[n]] or [MARGIN]) for n in parents if column[n] == index
        }
        width, y = max(widths.get(name, 0) for name in wanted), float(MARGIN)
        for name in sorted(wanted, key=lambda name: wanted[name]):
            boxes[name] = Box(x, y := max(y, wanted[name]), width)
            y += ROW_STEP if name in widths else ROW_STEP * 0.6
        x += width + COLUMN_GAP
    points = {
        link: [
            (x, boxes[n].y + BOX_HEIGHT / 2) for n in route for x in (boxes[n].x, boxes[n].x + boxes[n].width)
        ][1:-1]
        for link, route in routes.items()
    }
    return {name: boxes[name] for name in widths}, points


def mermaid(graph: Graph) -> str:
    ids = {spec.name: f"n{index}" for index, spec in enumerate(graph.nodes)}
    boxes = [f'    {ids[s.name]}["{s.name}<br/>{escape(s.type.type_name)}"]' for s in graph.nodes]
    arrows = [f"    {ids[a]} -->{f'|{port}|' if port else ''} {ids[b]}" for a, b, port, _ in links(graph)]
    return "\n".join(["flowchart LR", *boxes, *arrows, ""])


def svg(graph: Graph) -> str:
    boxes, routes = layout(graph)
    width = max(box.x + box.width for box in boxes.values()) + MARGIN
    height = (
        max([box.y + BOX_HEIGHT for box in boxes.values()] + [y for r in routes.values() for _, y in r]) + 40
    )
    parts = ['<rect width="100%" height="100%" fill="white"/>']
    for link, points in routes.items():
        path = f"M{points[0][0]:.0f},{points[0][1]:.0f}"
        for (x0, y0), (x1, y1) in pairwise(points):
            path += f" C{(x0 + x1) / 2:.0f},{y0:.0f} {(x0 + x1) / 2:.0f},{y1:.0f} {x1:.0f},{y1:.0f}"
        colour, (x, y) = COLOURS.get(link.kind, "gray"), points[-1]
        parts.append(f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.5"/>')
        parts.append(f'<path d="M{x:.0f},{y:.0f} l-7,-4 v8z" fill="{colour}"/>')
        if link.port:
            x, y = points[1]
            parts.append(f'<text x="{x - 16:.0f}" y="{y - 7:.0f}" font-size="10">{link.port}</text>')
    for spec in graph.nodes:
        x, y, wide = boxes[spec.name]
        dashes = ' stroke-dasharray="4 3"' if spec.optional else ""
        parts += [
            f'<rect x="{x:.0f}" y="{y:.0f}" width="{wide:.0f}" height="{BOX_HEIGHT}" rx="6"'
            f' fill="#f4f6f8" stroke="#556"{dashes}/>',
            f'<text x="{x + wide / 2:.0f}" y="{y + 18:.0f}" font-weight="bold">{escape(spec.name)}</text>',
            f'<text x="{x + wide / 2:.0f}" y="{y + 33:.0f}" fill="#556">{escape(spec.type.type_name)}</text>',
        ]
    for index, (kind, colour) in enumerate(COLOURS.items()):
        parts.append(
            f'<text x="{MARGIN + 20 + 54 * index}" y="{height - 10:.0f}" fill="{colour}">{kind}</text>'
        )
    size = f'viewBox="0 0 {max(width, 240):.0f} {height:.0f}" width="{max(width, 240):.0f}"'
    style = 'font-family="sans-serif" font-size="12" text-anchor="middle"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size} {style}>', *parts, "</svg>", ""])
