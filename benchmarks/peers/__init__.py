"""The peers, each in the fastest forms that we found.

A form is one way to write the work, at one batch size. Calling it does the work, and returns an
array with one column for each path. Unless its file says otherwise, these are the end states.
"""

from collections.abc import Callable

import numpy as np

Form = Callable[[], np.ndarray]
Forms = dict[str, Form]
