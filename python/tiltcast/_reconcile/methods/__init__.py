"""The methods, a file each, and the choice among them."""

from tiltcast._base.errors import InputError
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile.methods.blend import BLEND
from tiltcast._reconcile.methods.coherent_tilt import COHERENT_TILT
from tiltcast._reconcile.methods.conditioning import CONDITIONING
from tiltcast._reconcile.methods.convolution import CONVOLUTION
from tiltcast._reconcile.methods.independent import INDEPENDENT
from tiltcast._reconcile.methods.method import Method, Options
from tiltcast._reconcile.methods.projection import PROJECTION
from tiltcast._reconcile.methods.sequential import SEQUENTIAL
from tiltcast._reconcile.methods.top_down import TOP_DOWN

_ALL = (BLEND, PROJECTION, CONDITIONING, TOP_DOWN, COHERENT_TILT, CONVOLUTION, INDEPENDENT, SEQUENTIAL)
METHODS = {method.name: method for method in _ALL}
DEPENDENCES = ("fitted", "independent")


def choose_dependence(
    asked: str | None, method: str | None, hierarchy: Hierarchy, options: Options, is_joint: bool
) -> str | None:
    """The dependence asked for, or else the one that the call implies. None leaves it to the method."""
    if asked is None and method is not None and not options:
        return None
    if asked is not None and (not isinstance(asked, str) or asked not in DEPENDENCES):
        raise InputError(f"dependence must be {' or '.join(map(repr, DEPENDENCES))}, not {asked!r}")
    learned = [option for option in ("residuals", "carryover") if option in options]
    if asked == "independent" and learned:
        raise InputError(f"dependence='independent' has no use for `{learned[0]}`; leave one of them out")
    is_implied = learned or (method is None and (is_joint or not hierarchy.is_tree))
    return asked or ("fitted" if is_implied else None)


def choose_method(name: str | None, hierarchy: Hierarchy, options: Options) -> Method:
    """The method named, or else the default, once it is known to suit the hierarchy and the options."""
    if name is None:
        method = PROJECTION if not hierarchy.is_tree or "dependence" in options else BLEND
    elif isinstance(name, str) and name in METHODS:
        method = METHODS[name]
    else:
        raise InputError(f"There is no method {name!r}; choose from {', '.join(METHODS)}")
    if method.needs_tree and not hierarchy._is_tree:
        raise InputError(
            f"The method {method.name!r} needs a tree, and in this hierarchy some aggregates overlap; "
            "use method='projection'"
        )
    for option in options:
        if option not in method.takes:
            takers = " or ".join(f"method={each.name!r}" for each in _ALL if option in each.takes)
            raise InputError(f"Only {takers} takes `{option}`, and the method is {method.name!r}")
    return method
