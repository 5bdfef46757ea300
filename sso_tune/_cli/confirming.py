"""Drive ``sso-tune confirm``: run the pairs, show each run, and print the report."""

import signal

import click

from sso_tune._analysis.confirmation import judge
from sso_tune._cli.measurer import ProgramMeasurer
from sso_tune._cli.messages import say
from sso_tune._cli.plans import CommandPlan
from sso_tune._cli.results import as_words
from sso_tune._cli.setting_up import catching_signals, owning_the_result_file, set_up
from sso_tune._evaluate.confirming import Confirming
from sso_tune._evaluate.measuring import Attempt
from sso_tune._tuner.baseline import settings_to_compare
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import ERROR
from sso_tune._wording import count


def confirm_program(run: Run, plan: CommandPlan, repeats: int | None) -> int:
    """Carry out a confirmation, and return the exit status."""
    pick, baseline = settings_to_compare(run, None)
    reading = plan.printed_names, plan.rule.in_words(), plan.config.in_words()
    way = repr((plan.template.arguments, reading, plan.options.trial_timeout))
    confirming = Confirming(run, pick, baseline, plan.instances, repeats, way)
    setup, pairs, signals = set_up(run, plan), confirming.pairs, []

    def on_signal(number: int) -> None:
        signals.append(number)
        setup.pool.interrupt.set()

    def show(number: int, attempt: Attempt) -> None:
        result = attempt.result
        assert result is not None
        side = "the baseline" if number % 2 else f"trial {pick.id}"
        if attempt.is_complete:
            outcome = as_words(run.objective, result, digits=".6g")
        else:
            outcome = f"failed: {(result.details or {})[ERROR]}. See {attempt.evidence.log}."
        say(f"Pair {number // 2 + 1} of {pairs.n_pairs}, {side}: {outcome}")

    say(f"Comparing trial {pick.id} with the baseline, in {count(len(pairs.due), 'run')}.")
    with owning_the_result_file(setup), catching_signals(on_signal), setup.pool:
        confirming.carry_out(ProgramMeasurer(setup), show)
    if pairs.due:
        say(f"Stopped by {signal.Signals(signals[0]).name}. Run the same command to resume.")
        return 128 + signals[0]
    click.echo(judge(pairs, run.objective).report)
    return 0
