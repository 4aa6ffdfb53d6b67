from .bci import simulate
from .infinite_horizon import InfiniteHorizon
from .instantaneous import Instantaneous
from .kernels import AttractionRepulsion, BoundedConfidence, Constant
from .user_kernel import Kernel
