"""Does what a warning says, as a user would."""

import json
import re

_VALUE = r"(\[[^\]]*\]|[0-9.e+-]*[0-9])"
_SETTINGS = {
    rf"grid\.points (?:to|of) {_VALUE}": ("grid", "points"),
    rf"grid\.length (?:to|of) {_VALUE}": ("grid", "length"),
    rf"its strength to {_VALUE}": ("equation", "absorber", "strength"),
    rf"its width to {_VALUE}": ("equation", "absorber", "width"),
    rf"output\.samples to {_VALUE}": ("output", "samples"),
    rf"method\.step to {_VALUE}": ("method", "step"),
    rf"method\.tolerance to {_VALUE}": ("method", "tolerance"),
}


def message_of(result, code):
    (message,) = (warning.message for warning in result.warnings if warning.code == code)
    return message


def following(spec, message):
    changed = json.loads(json.dumps(spec))
    for pattern, (*path, name) in _SETTINGS.items():
        if found := re.search(pattern, message):
            part = changed
            for key in path:
                part = part[key]
            part[name] = json.loads(found[1])
    if found := re.search(r"Multiply it by (\S+),", message):
        changed["initial"]["imprint"] = found[1]
    assert changed != spec, message
    return changed
