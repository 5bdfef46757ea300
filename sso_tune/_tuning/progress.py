"""Progress bars."""

import math
import warnings

from tqdm import TqdmWarning

from sso_tune._clock import Timer

# In a notebook without ipywidgets, tqdm warns on import and then draws a usable text bar.
with warnings.catch_warnings(action="ignore", category=TqdmWarning):
    from tqdm.auto import tqdm


class Progress(tqdm):
    """A bar that shows the best value so far."""

    def advance(self, best: float | None, count: int = 1) -> None:
        if best is not None:
            self.set_postfix_str(f"best={best:.6g}", refresh=False)
        self.update(count)

    def show(self, n_finished: int, best: float | None) -> None:
        self.advance(best, n_finished - self.n)


class TimeProgress(Progress):
    """A bar that fills as the time runs out."""

    def __init__(self, timer: Timer, *, disable: bool | None) -> None:
        self._timer = timer
        limit = self.format_interval(math.ceil(timer.seconds))
        layout = "{l_bar}{bar}| {elapsed} of " + limit + "{postfix}"
        super().__init__(total=1, bar_format=layout, miniters=0, disable=disable)

    def show(self, n_finished: int, best: float | None) -> None:
        so_far = "" if best is None else f", best={best:.6g}"
        self.n = self._timer.share_of_time_used
        left = self.format_interval(max(1 - self.n, 0) * self._timer.seconds)
        self.set_postfix_str(f"{left} left, candidates={n_finished}{so_far}", refresh=False)
        self.update(0)
