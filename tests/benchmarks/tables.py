"""Printing figures as Markdown, and keeping count of the targets missed."""

MISSES = []


def table(title, headings, rows):
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    kept = []
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else "-" if cell is None else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
        kept.append(row)
    print()
    return kept


def target(what, figure, *, least=None, most=None):
    met = (least is None or figure >= least) and (most is None or figure <= most)
    line = f"{what}: {figure:.2f} (target: {f'at least {least}' if most is None else f'at most {most}'})"
    print(f"- {line}{'' if met else ' MISSED'}", flush=True)
    if not met:
        MISSES.append(line)
