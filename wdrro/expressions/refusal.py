"""The error for a part of an expression that cannot be read."""

from wdrro.model.errors import InputError

# A term with more nodes than this is shown by its atom alone. CVXPY would print a shared subexpression at
# each use, which can take exponential time. Any other term is cut off after so many characters.
_MOST_NODES, _MOST_CHARACTERS = 200, 120


def refusal(term: object, reason: str) -> InputError:
    """Return the error "the term ... ``reason``", on one line."""
    nodes = [term]
    for node in nodes:
        nodes += getattr(node, "args", ()) if len(nodes) <= _MOST_NODES else ()
    text = " ".join(str(term).split()) if len(nodes) <= _MOST_NODES else f"{type(term).__name__}(...)"
    return InputError(f"the term {text[:_MOST_CHARACTERS]}{'...' * (len(text) > _MOST_CHARACTERS)} {reason}")
