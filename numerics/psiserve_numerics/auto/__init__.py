"""The method `auto`: the least work for a stated final error.

Beside the result it carries a shadow, which takes steps twice as long. Their distance grows as the
result's error does, instability included, and is larger by a ratio that is measured on the way.

    integration.py  the loop, leg by leg        budget.py      the error estimate, and restarts
    pace.py         the scheme and the step     resolution.py  the working grid
    workspace.py    the fields, and no policy   schemes.py     what there is to choose from

No decision depends on the clock, or on anything about a problem but what is measured on it.
"""
