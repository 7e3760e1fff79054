"""Further terms of the momentum equation, each in a module that is named as its key in a case.

The key's value is a formula, or one for each region. It may use the position, the time, the scalars
and the shear rate. The module defines one ``Term``, which is given that formula as a ``Law``;
docs/architecture.md has an example. Importing this package loads none of them.
"""

import pkgutil

KEYS = tuple(module.name for module in pkgutil.iter_modules(__path__))
