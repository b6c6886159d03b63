"""The method `auto`: the least work for a stated final error. docs/methods.md explains it.

Beside the result it carries a shadow, with longer steps and on a coarser grid. Their distance is
the estimate of the error, and it steers the step.

    integration.py  the loop, segment by segment    pair.py        result and shadow, and no policy
    control.py      the step, and restarts          resolution.py  the two grids
    schemes.py      what there is to choose from    trial.py       which of them goes on

No decision depends on the clock, or on anything about a problem but what is measured on it.
"""
