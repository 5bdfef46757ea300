"""Write a run as one HTML page that needs no other file and makes no request."""

import base64
import html
import io
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Any

from sso_tune._analysis.reading import of_run
from sso_tune._analysis.recommendation import pick_from
from sso_tune._analysis.summary import summarise
from sso_tune._analysis.trials import TrialHistory
from sso_tune._cli.listing import as_shown, trial_rows
from sso_tune._tuning.run import Run
from sso_tune._wording import count, printable

_MOST_TRIALS = 20
_PIXELS_PER_INCH = 90
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em }
p, td { overflow-wrap: anywhere }
img { max-width: 100% }
.trials { overflow-x: auto }
.trials table { border-collapse: collapse; font-variant-numeric: tabular-nums }
.trials :is(th, td) { padding: 0.2em 0.8em; border-bottom: 1px solid #ddd; text-align: left }
.trials td { white-space: nowrap }
</style>"""


def page(run: Run, file: str) -> str:
    with run.reading_once():
        trials, n_open = of_run(run, file), len(run.pending())
    parts = [_HEAD, f"<title>{_text(file)}</title>", f"<h1>{_text(file)}</h1>"]
    if n_open:
        parts.append(f"<p>Still open: {count(n_open, 'trial')}.</p>")
    parts.append(summarise(trials, pick_from(trials))._repr_html_())
    if not find_spec("matplotlib"):
        parts.append("<p>For the pictures, install matplotlib: pip install matplotlib</p>")
    elif trials.finished:
        parts += _pictures(trials)
    parts += _best_trials(run)
    return "\n".join([*parts, "</html>\n"])


def _best_trials(run: Run) -> Iterator[str]:
    objective, finished = run.objective, run.last_read.finished
    if objective.is_several:
        heading, best = "The front", objective.front(finished)
    else:
        heading, best = "The best trials", [record for record in finished if record.may_be_best]
        best.sort(key=lambda record: objective.loss(record.value))
    if best:
        some = f" ({_MOST_TRIALS} of {len(best):,})" if len(best) > _MOST_TRIALS else ""
        first, *others = trial_rows(run, best[:_MOST_TRIALS])
        rows = "".join([_row("th", first), *(_row("td", row) for row in others)])
        yield f'<h2>{heading}{some}</h2><div class="trials"><table>{rows}</table></div>'


def _pictures(trials: TrialHistory) -> Iterator[str]:
    import matplotlib

    matplotlib.use("agg")
    from sso_tune import plot

    names = trials.objective.names if trials.objective.is_several else [""]
    for index, name in enumerate(names):
        which = f": {_text(name)}" if name else ""
        yield _picture(f"Progress{which}", plot.progress(trials, objective=index).figure)
        yield _picture(f"What mattered{which}", plot.effects(trials, objective=index))


def _picture(heading: str, figure: Any) -> str:
    from matplotlib import pyplot

    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    pyplot.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return f'<h2>{heading}</h2><img alt="{heading}" width="{width}" src="{source}">'


def _row(tag: str, cells: Sequence[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{_text(as_shown(cell))}</{tag}>' for cell in cells)}</tr>"


def _text(text: str) -> str:
    return html.escape(printable(text))
