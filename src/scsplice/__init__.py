"""Alternative splicing in single cells."""

from importlib.metadata import version as _version

import lazy_loader

# The public names are listed in __init__.pyi and load on first use, which keeps `import scsplice` light.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = _version("scsplice")
