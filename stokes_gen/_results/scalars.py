"""Read HDF5's single values quickly. Through h5py's objects, they take half of a report's time."""

from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5s, h5t

_TEXT = h5py.string_dtype()
_KINDS = {
    kind: (np.dtype(dtype), h5t.py_create(np.dtype(dtype)))
    for kind, dtype in ((h5t.STRING, _TEXT), (h5t.INTEGER, np.int64), (h5t.FLOAT, np.float64))
}
_ONE_VALUE = h5s.create(h5s.SCALAR)


def attributes(group: h5py.Group) -> dict[str, Any]:
    """Return a group's attributes, in their order."""
    found = {}
    for name in group.attrs:
        attribute = h5a.open(group.id, name.encode())
        stored = attribute.get_type()
        kind = stored.get_class()
        usual = kind in _KINDS and (kind != h5t.STRING or stored.is_variable_str())
        if usual and attribute.shape == ():
            dtype, in_memory = _KINDS[kind]
            attribute.read(value := np.zeros((), dtype), in_memory)
            item = value.item()
            found[name] = item.decode(errors="surrogateescape") if kind == h5t.STRING else item
        else:
            found[name] = group.attrs[name]
    return found


def number(group: h5py.Group, path: str) -> float:
    """Return the value of a dataset that holds one number."""
    dtype, in_memory = _KINDS[h5t.FLOAT]
    value = np.zeros((), dtype)
    h5d.open(group.id, path.encode()).read(_ONE_VALUE, h5s.ALL, value, in_memory)
    return float(value)
