"""Small models with noise or delays, whose behaviour is known in closed form or from papers."""

import tempfile
from pathlib import Path

import jaxchain as jc


def written(text, suffix=".toml"):
    """Return the model of a file whose lines are parted by bars."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"mine{suffix}"
        path.write_text(text.replace(" | ", "\n") + "\n", "utf-8")
        return jc.load_model(path)


ORNSTEIN = written(
    '[states] | x = 0 | [parameters] | k = 2 | s = 0.7 | [equations] | x = "-k*x" | '
    '[noise] | x = "s"'
)

WELLS = written(
    '[states] | x = -1 | [parameters] | a = 0 | s = 0.5 | [equations] | x = "a + x - x^3" | '
    '[noise] | x = "s"'
)

LOGISTIC = written(
    "positive = true | [states] | n = 1 | [parameters] | r = 1 | s = 0.6 | "
    '[equations] | n = "n*(r - n)" | [noise] | n = "s*n"'
)

HUTCHINSON = written(
    "positive = true | [states] | n = 0.5 | [parameters] | r = 1 | tau = 1 | "
    '[equations] | n = "r*n*(1 - delay(n, tau))"'
)

MACKEY_GLASS = written(
    "positive = true | [states] | x = 1.2 | [parameters] | tau = 17 | "
    '[equations] | x = "0.2*delay(x, tau)/(1 + delay(x, tau)^10) - 0.1*x"'
)

DELAYED_WELLS = written(
    '[states] | x = 0.5 | [parameters] | tau = 0.5 | [equations] | x = "delay(x - x^3, tau)"'
)
