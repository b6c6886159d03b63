"""The short summary that a notebook shows for a result, a job or a study."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

_SOLVER = ("error_estimate", "grid_error_estimate", "steps", "solve_seconds")


def summary_facts(spec: Mapping[str, Any], summary: Mapping[str, Any] | None) -> dict[str, str]:
    facts = {"grid": " × ".join(map(str, spec["grid"]["points"])), "method": spec["method"]["name"]}
    if summary:
        outcome = {"chemical_potential": summary["chemical_potential"]}
        outcome |= summary.get("final") or {}
        facts |= {name: f"{value:.8g}" for name, value in outcome.items() if value is not None}
        if summary["steps"]:
            figures = ((name, summary.get(name)) for name in _SOLVER)
            facts |= {n: f"{v:.2g}" if isinstance(v, float) else str(v) for n, v in figures if v}
    return facts


def card(
    title: str, facts: Mapping[str, str], notices: Iterable[Mapping[str, str]], png: bytes | None
) -> str:
    """As HTML. A user's text stays text, for MathJax too."""
    shown = " · ".join(f"{escape(name)} <b>{escape(value)}</b>" for name, value in facts.items())
    lines = [f"<b>{escape(title)}</b>", shown]
    lines += [f"⚠ <code>{escape(n['code'])}</code> {escape(n['message'])}" for n in notices]
    if png:
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        lines.append(f'<img src="{source}" alt="Its picture" style="max-width: 100%">')
    text = "".join(f"<p>{line}</p>" for line in lines)
    return f'<div class="tex2jax_ignore mathjax_ignore">{text}</div>'
