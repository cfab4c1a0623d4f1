"""What each reason for refusing a log prevents: the simulated cases that it refuses are tuned in spite of it."""

from collections import defaultdict
from dataclasses import replace

import safectl_lite as sl

from .awkward import ROWS, make_case
from .engineer import baseline_of, error_ratio
from .outcomes import Outcome, seeds_from_arguments, tuned
from .running import print_table, run_cases


def in_spite_of_refusal(seed: int) -> list[Outcome]:
    """Nothing for a log that is trusted. The labels are the reasons."""
    _, plant, log, rng = make_case(seed)
    try:
        model = sl.identify(log)
    except sl.SafectlError:
        return []
    reasons = tuple(each.code for each in model.findings if each.blocking)
    model.findings = [replace(each, blocking=False) for each in model.findings]
    speeds = ("slow", "textbook") if reasons else ()
    return [tuned(seed, reasons, model, plant, baseline_of(speed, plant, 2, rng)) for speed in speeds]


def main() -> None:
    by_reason = defaultdict(list)
    for outcomes in run_cases(in_spite_of_refusal, seeds_from_arguments(__doc__, 100 * len(ROWS)), "logs"):
        for outcome in outcomes:
            by_reason[" and ".join(sorted(outcome.labels))].append(outcome)
    rows = [
        [
            reason,
            len(outcomes),
            sum(bool(each.harm) for each in outcomes),
            sum(not each.harm and error_ratio(each.old, each.new) < 0.95 for each in outcomes),
        ]
        for reason, outcomes in sorted(by_reason.items())
    ]
    print_table(["refused for", "loops", "harmed without that", "improved without that"], rows)


if __name__ == "__main__":
    main()
