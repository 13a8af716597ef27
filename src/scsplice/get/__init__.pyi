from ._events import events as events
from ._psi import psi as psi
from ._result import result as result
