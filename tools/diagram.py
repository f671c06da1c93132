"""A checked flowgraph as text, Mermaid or DOT."""

from ..runtime.planning.plan import Plan
from ..runtime.planning.wiring import Connection
from .terminal import printable, table


def listing(plan: Plan, name: str) -> str:
    edges = table([["", str(edge), str(plan.signal(edge))] for edge in plan.edges])
    counts = f"{len(plan.stages)} blocks in {len(plan.processes)} processes"
    return f"{printable(name)} is ready to run: {counts}\n{edges}"


def mermaid(plan: Plan) -> str:
    ids = {name: f"b{index}" for index, name in enumerate(plan.stages)}
    lines = ["flowchart LR"]
    for index, (group, names) in enumerate(_groups(plan)):
        types = {name: _mermaid_text(plan.stages[name].type_name) for name in names}
        nodes = [f'  {ids[name]}["{name}<br>{types[name]}"]' for name in names]
        opening = f'  subgraph g{index}["{_mermaid_text(group)}"]'
        lines += [opening, *(f"  {node}" for node in nodes), "  end"] if group else nodes
    for edge in plan.edges:
        arrow = "-.->" if edge.lossy else "==>" if edge.input.feedback else "-->"
        label = _mermaid_text(_label(plan, edge))
        lines.append(f'  {ids[edge.source]} {arrow}|"{label}"| {ids[edge.target]}')
    return "\n".join(lines)


def dot(plan: Plan) -> str:
    lines = ["digraph flowgraph {", "  rankdir=LR;", "  node [shape=box, style=rounded];"]
    lines.append(f'  label="{_dot_text(plan.title)}"; labelloc=t;')
    for index, (group, names) in enumerate(_groups(plan)):
        nodes = [
            f'  "{name}" [label="{name}\\n{_dot_text(plan.stages[name].type_name)}"];'
            for name in names
        ]
        opening = f'  subgraph cluster{index} {{ label="{_dot_text(group)}";'
        lines += [opening, *(f"  {node}" for node in nodes), "  }"] if group else nodes
    for edge in plan.edges:
        style = ", style=dashed" if edge.lossy else ""
        style += ", style=bold, constraint=false" if edge.input.feedback else ""
        label = _dot_text(_label(plan, edge))
        lines.append(f'  "{edge.source}" -> "{edge.target}" [label="{label}"{style}];')
    return "\n".join([*lines, "}"])


def _groups(plan: Plan) -> list[tuple[str, list[str]]]:
    """Each one's label, if it has a name or copies, and its blocks."""
    labels = [[name, f"{copies} copies" * (copies > 1)] for name, _, copies in plan.groups]
    return [
        (": ".join(filter(None, label)), group.blocks)
        for label, group in zip(labels, plan.groups, strict=True)
    ]


def _label(plan: Plan, edge: Connection) -> str:
    """The signal, after the name of any port that is not its block's first."""
    firsts = (plan.stages[edge.source].block.outputs[0], plan.stages[edge.target].block.inputs[0])
    named = dict.fromkeys(port.name for port in (edge.output, edge.input) if port not in firsts)
    return ": ".join([*named, str(plan.signal(edge))])


def _mermaid_text(text: str) -> str:
    return "".join(c if c.isalnum() or c in " _-.:[]" else f"#{ord(c)};" for c in printable(text))


def _dot_text(text: str) -> str:
    return printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
