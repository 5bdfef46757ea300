"""`summary`, which says what a search has found and what to do next.

``sections.py`` writes the text of each section, and ``report.py`` lays it out as text or HTML.
"""

from typing import Any

from sso_tune._analysis.edges import find_edges
from sso_tune._analysis.model import fit_model
from sso_tune._analysis.reading import read_trials
from sso_tune._analysis.recommendation import RecommendedTrial, pick_from
from sso_tune._analysis.summary import sections
from sso_tune._analysis.summary.report import Summary
from sso_tune._analysis.trials import TrialHistory


def summary(run: Any) -> Summary:
    """Say on one screen what a search has found, and what to do next.

    It gives the best settings and their gain, whether the search was still improving, which
    parameters mattered, which ranges seem too narrow, and why trials failed. If the results are
    noisy, it also gives what `recommend` would.

    Parameters
    ----------
    run : Tuner, fitted search or Study

    Returns
    -------
    Summary
        It prints as text, and shows as HTML in a notebook. Its ``at_edge`` lists the parameters
        whose best values press against an end of their range.

    Examples
    --------
    >>> from sso_tune import Float, Tuner, summary
    >>> tuner = Tuner({"x": Float(-5, 5), "y": Float(-5, 5)}, seed=0)
    >>> tuner.optimize(lambda p: (p["x"] - 8) ** 2 + p["y"] ** 2, n_trials=30)
    >>> summary(tuner).at_edge
    ['x']
    """
    trials = read_trials(run)
    return summarise(trials, pick_from(trials))


summary.__module__ = "sso_tune"


def summarise(trials: TrialHistory, pick: RecommendedTrial | None) -> Summary:
    models = [fit_model(trials, index) for index in range(len(trials.objective.directions))]
    edges = find_edges(trials)
    parts = [
        sections.front(trials) if trials.objective.is_several else sections.best(trials),
        sections.recommendation(trials, pick),
        sections.confirmation(trials, pick),
        sections.improvement(trials, pick.noise if pick else 0.0),
        sections.importances(trials, models),
        sections.ranges(trials, edges),
        sections.failures(trials),
    ]
    found = [part for part in parts if part]
    return Summary(sections.title(trials), found, [edge.name for edge in edges])
