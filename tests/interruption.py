"""A run that is stopped part of the way."""

import numpy as np


def interrupt_at(count, module, name, monkeypatch):
    """Press Ctrl-C at this call of a function, with every checkpoint saved. Lists all its calls."""
    function, made = getattr(module, name), []

    def counted(*arguments):
        made.append(None)
        if len(made) == count:
            raise KeyboardInterrupt
        return function(*arguments)

    monkeypatch.setattr(module, name, counted)
    monkeypatch.setattr("jaxre.bayes.checkpoint._SHARE_OF_TIME", np.inf)
    return made
